"""Prices each snapshot as if the whole year were like it."""

from dataclasses import replace

import numpy as np

from gridtoll.models.dispatch.choice import operating_point
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.grid.schedule import HOURS_PER_YEAR
from gridtoll.models.pricing.bills import allocate
from gridtoll.models.support.arrays import Columns, listed
from gridtoll.models.support.errors import InputError
from gridtoll.models.support.result import Result, stacked
from gridtoll.tasks.study.case import Case

_MOST_DETAIL_CELLS = 2_000_000
_TABLES = {"charges": "snapshot_charges", "usage": "snapshot_usage"}


def with_each_snapshot(result: Result, case: Case, label: str, year: OperatingPoint) -> Result:
    plan, terms = case.plan.methods[label], case.terms
    if plan.where.dispatch not in ("case", "pro-rata"):
        # Other rules choose one design point, or may tie the hours to one another.
        note = 'output.by_snapshot needs dispatch = "case" or "pro-rata", and is left out here.'
        return replace(result, notes=(*result.notes, note))
    assert plan.method.recipe is not None
    if terms.detail is None:
        cells = year.snapshots * len(year.network.branches) * len(year.network.units)
        terms = replace(terms, detail=cells <= _MOST_DETAIL_CELLS)
    parts: dict[str, list[Columns]] = {name: [] for name in _TABLES}
    unpriced: dict[str, list[str]] = {}
    for grid in case.grid(plan.where).batches(1):
        own = {"snapshot": grid.snapshots.label[0], "hours": float(grid.snapshots.hours[0])}
        alone = replace(grid.snapshots, hours=np.array([HOURS_PER_YEAR]))
        try:
            point = operating_point(replace(grid, snapshots=alone), plan.where)
            tables = allocate(point, plan.method.recipe(point, plan.options, terms), terms).tables
        except InputError as error:
            unpriced.setdefault(str(error), []).append(alone.label[0])
            continue
        for name in parts.keys() & tables.keys():
            parts[name].append({**tables[name], **own})
    notes = (
        f"Snapshots {listed(of)} have no bills of their own. {why}" for why, of in unpriced.items()
    )
    added = {_TABLES[name]: stacked(each) for name, each in parts.items() if each}
    return replace(result, tables=result.tables | added, notes=(*result.notes, *notes))
