"""SimBench's benchmark grids, with a year of profiles."""

from gridtoll.tasks.sources.simbench.extract import extract
from gridtoll.tasks.sources.simbench.grid import read_extract

__all__ = ["extract", "read_extract"]
