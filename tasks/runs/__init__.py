"""Published runs: write, open and audit them."""
