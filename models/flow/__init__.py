"""Power flows and the operating points built from them."""
