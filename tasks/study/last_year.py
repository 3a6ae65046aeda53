"""Last year's tariff for generators at each bus, which a method's envelope starts from."""

import io

import numpy as np
import pandas as pd

from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Floats, listed
from gridtoll.models.support.errors import InputError
from gridtoll.models.support.options import Options
from gridtoll.tasks.files.inputs import Reading
from gridtoll.tasks.files.problems import Problems
from gridtoll.tasks.files.schemas import LAST_YEAR
from gridtoll.tasks.files.table import read_table

PREVIOUS_BUS_TARIFFS = "previous-run/bus_tariffs.parquet"
"""Among a run's inputs, so that a rerun needs no other folder."""


def envelope_of(options: Options) -> bool | str:
    """True if it starts from the previous run, or the name of its table."""
    return getattr(options, "envelope", False)


def _from_table(reading: Reading, network: Network, name: str) -> dict[str, float]:
    problems = Problems()
    table = read_table(reading, name, LAST_YEAR, problems)
    problems.raise_any()
    gone = [bus for bus in table["bus"] if bus not in network.bus_index]
    stated = zip(table["bus"], table["tariff"], strict=True)
    known = {bus: t for bus, t in stated if bus in network.bus_index and not np.isnan(t)}
    if not known:
        raise InputError(f"{table.where}: it has no tariff for any bus of the network. Add some.")
    if gone:
        reading.notes.append(
            f"{table.where}: buses {listed(gone)} are not in the network, so their rows are unused."
        )
    return known


def _from_run(reading: Reading, label: str) -> dict[str, float]:
    if (stored := reading.inputs.files.get(PREVIOUS_BUS_TARIFFS)) is None:
        return {}
    rows = pd.read_parquet(io.BytesIO(stored))
    rows = rows[(rows.method == label) & (rows.side == "generator")]
    return dict(zip(rows.bus, rows.tariff, strict=True))


def last_year_tariffs(
    reading: Reading, network: Network, label: str, options: Options
) -> Floats | None:
    """NaN at a bus that had none; None if there is no envelope, or no last year."""
    if not (source := envelope_of(options)):
        return None
    known = _from_run(reading, label) if source is True else _from_table(reading, network, source)
    tariffs = np.full(len(network.buses), np.nan)
    for bus in sorted(known.keys() & network.bus_index.keys()):
        tariffs[network.bus_index[bus]] = known[bus]
    if (tariffs < 0).any():
        raise InputError(
            f'methods.{label}: the previous run\'s "{label}" has negative tariffs, so it is '
            "another method. Give envelope a table instead."
        )
    return None if np.isnan(tariffs).all() else tariffs
