"""Works out again what a run did not store."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from gridtoll.models.dispatch.choice import operating_point
from gridtoll.models.dispatch.fleet import Fleet
from gridtoll.models.dispatch.worst_case import point_at
from gridtoll.models.flow.parties import Meters
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.methods.registry import METHODS
from gridtoll.models.pricing.bills import least_usage_mw, party_names
from gridtoll.models.usage.exchanges import exchange_measure
from gridtoll.tasks.runs.replay import draft_of
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.study.case import Case, load_case


class Recomputed:
    """Usage that was not stored. A BTTA dispatch and its exchanges are read, not solved again."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @cached_property
    def _case(self) -> Case:
        return load_case(draft_of(self._run))

    def _rows(self, table: str, label: str) -> pd.DataFrame:
        return self._run.tables[table][self._run.tables[table].method == label]

    def _point(self, label: str) -> OperatingPoint:
        case = self._case
        where = case.plan.methods[label].where
        if where.dispatch not in case.plan.methods:
            return operating_point(case.grid(where), where)
        chooser = case.plan.methods[where.dispatch].where
        fleet = Fleet.of(case.grid(chooser), bool(chooser.netting), chooser.min_output)
        listed = self._rows("dispatch", where.dispatch).mw.to_numpy()
        meters = Meters.of(case.grid(chooser).network, bool(chooser.netting))
        injection = fleet.injections_mw(listed[fleet.listed_meters(meters)[0].argsort().argsort()])
        return point_at(case.grid(where), where, injection, np.zeros(len(fleet.f_min)))

    def usage(self, label: str, user: str, side_name: str) -> pd.DataFrame:
        point, plan = self._point(label), self._case.plan.methods[label]
        if (recipe := METHODS[plan.kind].recipe) is not None:
            measure = recipe(point, plan.options, replace(self._case.terms, detail=False)).usage
        else:
            pairs = self._rows("exchanges", label)
            seller, buyer = (pd.Index(s.id).get_indexer(pairs[s.name]) for s in point.sides)
            measure = exchange_measure(point, seller, buyer, pairs.mw.to_numpy())
        assert measure is not None
        parts = []
        for side in point.sides:
            users, sides = party_names(point, side)
            for party in np.flatnonzero((users == user) & (sides == side_name)):
                usage = measure(side)
                mw = usage.matrix(np.array([party]))[:, 0]
                column = {"ledger": side.name, "branch": point.network.branches.id, "usage_mw": mw}
                parts.append(pd.DataFrame(column)[np.abs(mw) > least_usage_mw(usage.flow_mw)])
        return pd.concat(parts)
