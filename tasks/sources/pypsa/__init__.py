"""PyPSA's networks, read from its files without PyPSA itself."""

from gridtoll.tasks.files.inputs import Reading
from gridtoll.tasks.sources.pypsa.csv_folder import from_folder, is_pypsa_folder
from gridtoll.tasks.sources.pypsa.netcdf import from_netcdf, netcdf_bytes
from gridtoll.tasks.sources.pypsa.network import as_source
from gridtoll.tasks.sources.source import Source

__all__ = ["is_pypsa_folder", "netcdf_bytes", "read_folder", "read_netcdf"]


def read_folder(reading: Reading, folder: str) -> Source:
    return as_source(from_folder(reading, folder))


def read_netcdf(name: str, data: bytes) -> Source:
    return as_source(from_netcdf(name, data))
