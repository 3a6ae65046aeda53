"""InfraFair's control workbook, as study keys."""

import posixpath
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtoll.models.grid.schedule import HOURS_PER_YEAR
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import InputError, suggestion
from gridtoll.tasks.files.cells import folded
from gridtoll.tasks.files.columns import Schema, text
from gridtoll.tasks.files.inputs import Reading
from gridtoll.tasks.files.limits import refuse_above
from gridtoll.tasks.files.numbers import number
from gridtoll.tasks.files.problems import Problems
from gridtoll.tasks.files.table import Table, read_table

_SCHEMA = Schema("control", "", (text("Inputs"), text("Values", "", "")), "Inputs", "ignored")
_FILE = "InfraFair control inputs.xlsx"
_SWITCH = (0, 1)
_SIDES = ("Cost", "Socialized Cost", "Losses")
_NUMBERS: dict[str, tuple[float, tuple[int, ...]]] = {
    "Nodal Aggregation": (0, _SWITCH),
    "Cost Allocation Option": (1, (1, 2, 3, 4)),
    "Utilization Threshold (%)": (0, ()),
    "Cost of Unused Capacity": (0, (0, 1, 2, 3)),
    "Voltage Threshold (kV)": (0, ()),
    "Number of Snapshots": (1, ()),
    "Cost of regional assets": (0, _SWITCH),
    "Regional losses": (0, _SWITCH),
    "Losses Allocation Results": (0, _SWITCH),
    "Losses price ($/MWh)": (np.nan, ()),
    "Snapshots Results": (0, _SWITCH),
    "SO Results": (0, _SWITCH),
    **{
        f"{side} {what} Responsibility (%)": (50, ())
        for side in ("Demand", "Generation")
        for what in _SIDES
    },
}
"""Each input's default and, for a choice, its values."""
_WEIGHTS = "Snapshots Weights"
_LAYOUT_ONLY = (
    "Agent Results",
    "Country Results",
    "Intermediary Results",
    "Aggregated Results",
    "Asset Types",
    "Length per Reactance (PU)",
)
"""These shape InfraFair's own reports and change no charge."""


@dataclass(frozen=True)
class Control:
    where: str
    value: dict[str, float]
    hours: Floats


def _hours(where: str, weights: str, count: int) -> Floats:
    refuse_above("snapshots", count, where)
    if weights.casefold() in ("", "equal") and count > 0:
        return np.full(count, HOURS_PER_YEAR / count)
    try:
        given = {int(k): float(v) for k, v in (part.split(":") for part in weights.split(","))}
        hours = np.array([given.pop(snapshot) for snapshot in range(1, count + 1)])
    except (ValueError, KeyError):
        hours = np.zeros(0)
    if not (hours.sum() > 0 and np.isfinite(hours).all() and hours.min() >= 0):
        raise InputError(
            f'{where}: {_WEIGHTS} "{weights}" does not give hours for each of the {count} '
            'snapshots. Write "Equal", or "1:4380,2:4380" and so on.'
        )
    return hours


def _values(table: Table, problems: Problems) -> tuple[dict[str, float], str]:
    known = {folded(name): name for name in (*_NUMBERS, _WEIGHTS, *_LAYOUT_ONLY)}
    values, weights = {name: float(default) for name, (default, _) in _NUMBERS.items()}, ""
    for row, (written, cell) in enumerate(zip(table["Inputs"], table["Values"], strict=True)):
        name = known.get(folded(written))
        if name is None:
            cure = suggestion(written, known.values()) or " Remove the row."
            problems.add(f"{table.at(row)}: gridtoll does not honour this option.{cure}")
        elif name == _WEIGHTS:
            weights = cell
        elif name in _NUMBERS and cell:
            value, choices = number(cell, "."), _NUMBERS[name][1]
            if value is None or not 0 <= value < np.inf or (choices and value not in choices):
                wanted = " or ".join(map(str, choices)) or "a number, 0 or more"
                problems.add(f'{table.at(row)}: "{cell}" is not allowed. Write {wanted}.')
            else:
                values[name] = value
    return values, weights


def read_control(reading: Reading, case_file: str) -> Control:
    folder = posixpath.dirname(case_file)
    beside = [name for name in reading.inputs.listing(folder) if folded(name) == folded(_FILE)]
    if not beside:
        raise InputError(f'{case_file} is an InfraFair workbook. Put its "{_FILE}" beside it.')
    problems = Problems()
    table = read_table(reading, posixpath.join(folder, beside[0]), _SCHEMA, problems)
    value, weights = _values(table, problems)
    for what in _SIDES:
        total = sum(value[f"{side} {what} Responsibility (%)"] for side in ("Demand", "Generation"))
        if abs(total - 100) > 1e-9:
            problems.add(
                f"{table.where}: the {what} Responsibilities add up to {total:g} %. gridtoll "
                "recovers the whole cost and does not honour that: make them add up to 100."
            )
    if value["Cost Allocation Option"] != 1 and value["Cost of Unused Capacity"] == 0:
        problems.add(
            f"{table.where}: gridtoll recovers the whole cost and does not honour Cost of Unused "
            "Capacity = 0. Choose 1, 2 or 3; usage_charge is then what 0 would have charged."
        )
    if value["Snapshots Results"] and value["Number of Snapshots"] > 1:
        problems.add(
            f"{table.where}: gridtoll prices the weighted year and does not honour Snapshots "
            "Results = 1. Set it to 0."
        )
    problems.raise_any()
    return Control(
        table.where, value, _hours(table.where, weights, int(value["Number of Snapshots"]))
    )


def study_keys(control: Control) -> dict[str, Any]:
    value = control.value
    tracing = {
        1: {"normalise": "flow"},
        2: {"normalise": "capacity"},
        3: {"normalise": "capacity", "capacity_for": "planned"},
        4: {"normalise": "capacity", "full_cost_above": value["Utilization Threshold (%)"] / 100},
    }[int(value["Cost Allocation Option"])]
    costs: dict[str, Any] = {"generator_share": value["Generation Cost Responsibility (%)"] / 100}
    if unused := int(value["Cost of Unused Capacity"]):
        costs["unused"] = ("branch-users", "owner-zone", "postage-stamp")[unused - 1]
        costs["unused_per"] = "user"
        costs["unused_generator_share"] = (
            value["Generation Socialized Cost Responsibility (%)"] / 100
        )
    losses = {"generator_share": value["Generation Losses Responsibility (%)"] / 100}
    if not np.isnan(price := value["Losses price ($/MWh)"]):
        losses["price"] = price / 1000
    return {
        "currency": "kUSD",
        "costs": costs,
        "losses": losses,
        "operating_point": {"power_flow": "measured", "netting": bool(value["Nodal Aggregation"])},
        "methods": {"tracing": tracing},
    }
