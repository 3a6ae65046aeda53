"""Measures of how much of each branch each party uses."""
