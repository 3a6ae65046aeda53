"""The economic dispatch, with its nodal prices."""
