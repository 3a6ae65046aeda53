"""MATPOWER cases, read straight into a Network: its branch model is MATPOWER's own."""

from gridtoll.tasks.sources.matpower.case import read_m, read_mat

__all__ = ["read_m", "read_mat"]
