"""Sets the bills with a new connection against those without it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from gridtoll.tasks.runs.results import Results
from gridtoll.tasks.study.case import Case

_PAYER = ["method", "user", "side"]
_AMOUNTS = ["mw", "usage_charge", "residual_charge", "charge"]


@dataclass(frozen=True)
class Quote:
    """Money is in `currency` a year."""

    charges: pd.DataFrame
    """What the connection would pay: a row for each bus and method."""
    moves: pd.DataFrame
    """The other bills that would change, for each bus and method, the largest change first."""
    currency: str
    notes: tuple[str, ...]


def _compared(
    case: Case, before: pd.DataFrame, after: pd.DataFrame, bus: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With netting the connection has no bill of its own, and pays what it adds to its bus's."""
    network = case.grids[""].network
    name, at = network.units.id[-1], network.buses.id[network.units.bus[-1]]
    netted = [label for label, plan in case.plan.methods.items() if plan.where.netting]
    before = before[before.method.isin(after.method)]
    own = [
        (bills.side != "transaction")
        & ((bills.user == name) | (bills.method.isin(netted) & (bills.bus == at)))
        for bills in (before, after)
    ]
    old, new = (
        bills[its].groupby("method")[_AMOUNTS].sum().reindex(after.method.unique(), fill_value=0.0)
        for bills, its in zip((before, after), own, strict=True)
    )
    charges = (new - old).rename_axis("method").reset_index()
    charges["tariff"] = charges.charge / charges.mw.where(charges.mw > 0)
    charges["netted"] = charges.method.isin(netted)

    sides = {
        when: bills[~its].set_index(_PAYER).charge
        for when, bills, its in zip(("before", "after"), (before, after), own, strict=True)
    }
    moves = pd.concat(sides, axis=1).fillna(0.0).add_prefix("charge_").reset_index()
    moves["change"] = moves.charge_after - moves.charge_before
    moves = moves[moves.change.abs() > 1e-12 * before.charge.abs().sum()]
    moves = moves.sort_values("change", key=abs, ascending=False, kind="stable")
    return charges.assign(bus=bus)[["bus", *charges]], moves.assign(bus=bus)[["bus", *moves]]


def quoted(before: Results, after: Mapping[str, tuple[Case, Results]], notes: list[str]) -> Quote:
    """`after` has each bus's study and results with the connection there."""
    parts = [
        _compared(case, before.charges, results.charges, bus)
        for bus, (case, results) in after.items()
    ]
    charges, moves = (pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True))
    notes = notes + [
        f'At bus "{bus}", {note}'
        for bus, (_, results) in after.items()
        for note in results.notes
        if note not in before.notes
    ]
    if charges.netted.any():
        notes.append(
            f"Under {', '.join(charges.method[charges.netted].unique())}, netting leaves the "
            "connection no bill of its own. The quote is what it adds to its bus's bill."
        )
    case = next(iter(after.values()))[0]
    return Quote(charges, moves, case.study.currency, (*case.notes, *notes))
