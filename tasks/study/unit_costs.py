"""Costs from a table of unit costs: the study's own, or the public figures of "by-length"."""

from dataclasses import fields
from typing import Any

import numpy as np

from gridtoll.models.grid.network import Network
from gridtoll.models.pricing.estimates import PUBLIC_UNIT_COSTS, USUAL_DISCOUNT_RATE
from gridtoll.models.pricing.unit_costs import KINDS, UnitCosts, kinds_of, voltages_kv
from gridtoll.models.support.arrays import Floats, listed, names, take
from gridtoll.models.support.errors import InputError, suggestion
from gridtoll.tasks.files.inputs import Reading
from gridtoll.tasks.files.problems import Problems
from gridtoll.tasks.files.schemas import UNIT_COSTS
from gridtoll.tasks.files.table import read_table


def _read(reading: Reading, name: str) -> UnitCosts:
    problems = Problems()
    table = read_table(reading, name, UNIT_COSTS, problems)
    columns: dict[str, Any] = {field.name: table[field.name] for field in fields(UnitCosts)}
    capex = {name: values for name, values in columns.items() if name.startswith("capex")}
    unpriced = np.logical_and.reduce([np.isnan(values) for values in capex.values()])
    columns |= {name: np.nan_to_num(values) for name, values in capex.items()}
    columns["kind"] = names(kind.casefold() for kind in table["kind"])
    costs = UnitCosts(**columns)
    seen = set()
    for row, (kind, kv) in enumerate(zip(costs.kind, np.nan_to_num(costs.kv), strict=True)):
        if kind not in KINDS:
            cure = suggestion(kind, KINDS) or f" Choose from {', '.join(KINDS)}."
            problems.add(f'{table.at(row)}: there is no kind "{kind}".{cure}')
        elif (kind, kv) in seen:
            problems.add(f"{table.at(row)}: an earlier row has this kind and kv. Keep one.")
        elif kind in ("transformer", "switch") and costs.needs_length[row]:
            problems.add(f"{table.at(row)}: a {kind} has no length. Give capex_per_mva.")
        if unpriced[row]:
            problems.add(f"{table.at(row)}: it has no capex. Give one, or 0 if the asset is free.")
        seen.add((kind, kv))
    problems.raise_any()
    return costs


def _annual(
    network: Network, costs: UnitCosts, rate: float, where: str, notes: list[str]
) -> Floats:
    branches, problems = network.branches, Problems()
    kind, kv = kinds_of(network), voltages_kv(network)
    row = costs.rows_for(kind, kv)
    for each, level in sorted(set(zip(kind[row < 0], np.nan_to_num(kv[row < 0]), strict=True))):
        which = (row < 0) & (kind == each) & (np.nan_to_num(kv) == level)
        problems.add(
            f"{where}: no row prices a {each} of {f'{level:g} kV' if level else 'unknown voltage'}"
            f", as branches {listed(branches.id[which])} are. Add one; a blank kv fits any voltage."
        )
    problems.raise_any()
    own = take(costs, row)
    for lacking, what, key in (
        (own.needs_length & np.isnan(branches.length_km), "length", "lengths"),
        (own.needs_rating & np.isinf(branches.rating_mw), "rating", "ratings"),
    ):
        if lacking.any():
            problems.add(
                f"{where}: branches {listed(branches.id[lacking])} have no {what} to be costed "
                f'by. Give it, or set network.{key} = "estimate".'
            )
    problems.raise_any()
    if (unstated := branches.kind == "").any():
        transformers = (kind[unstated] == "transformer").sum()
        notes.append(
            f"Of {unstated.sum():,} branches of no stated kind, {transformers:,} are costed as "
            "transformers, as they change the voltage or the phase, and the rest as overhead lines."
        )
    if (free := own.needs_length & (branches.length_km == 0) & (own.capex_each == 0)).any():
        notes.append(f"Branches {listed(branches.id[free])} are costed by a length of 0 km.")
    return own.annual(branches.length_km, branches.rating_mw, rate)


def costs_by_table(reading: Reading, network: Network, name: str, rate: float | None) -> Floats:
    costs = _read(reading, name)
    if rate is None:
        raise InputError(f"{name}: capex needs costs.discount_rate in the study, such as 0.06.")
    return _annual(network, costs, rate, name, reading.notes)


def costs_by_length(reading: Reading, network: Network, rate: float | None, file: str) -> Floats:
    rate = USUAL_DISCOUNT_RATE if rate is None else rate
    where = f'{file}: costs.estimate = "by-length"'
    cost = _annual(network, PUBLIC_UNIT_COSTS, rate, where, reading.notes)
    reading.notes.append(
        f"Costs are estimated as new, from public unit costs at a discount rate of {100 * rate:g} "
        f"%: {cost.sum():,.0f} a year before any costs.revenue. That is in euros, whatever the "
        "study's currency, with the transformers' US dollars counted one for one."
    )
    return cost
