"""Tariffs as regulators publish them, and the parts that they are built from."""
