"""CGMES and UCTE, through PowSyBl's importers. What those leave out is found in the files."""

from gridtoll.tasks.sources.powsybl.files import SUFFIXES, is_cgmes_folder, read_file, read_folder

__all__ = ["SUFFIXES", "is_cgmes_folder", "read_file", "read_folder"]
