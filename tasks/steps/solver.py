"""Runs a case's models, each at most once, and only where the cache has no answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gridtoll.models.dispatch.choice import operating_point
from gridtoll.models.dispatch.fleet import fixed_scheduler
from gridtoll.models.flow.flow_tables import point_tables
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.solve import scheduled_point
from gridtoll.models.methods.btta.method import btta, chosen_point
from gridtoll.models.methods.congestion import settle_congestion
from gridtoll.models.methods.expansion import expanded, market_at, share_expansion
from gridtoll.models.methods.registry import METHODS
from gridtoll.models.pricing.bills import allocate
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import NoSolutionError
from gridtoll.models.support.options import BttaOptions, PointOptions
from gridtoll.models.support.result import Result
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.study.case import Case


class Solver:
    def __init__(self, case: Case, cache: Cache, hints: Mapping[str, Floats] | None = None) -> None:
        """`hints` has, by BTTA label, a dispatch that met a lower z_max."""
        self.case, self._cache, self._hints = case, cache, hints or {}
        self._points: dict[PointOptions, OperatingPoint] = {}
        self._methods: dict[str, Result] = {}

    def _chooser(self, where: PointOptions) -> Result | None:
        if where.dispatch not in self.case.plan.methods:
            return None
        result = self.method(where.dispatch)
        if "problem" in result.summary:
            raise NoSolutionError(f"methods.{where.dispatch}: {result.summary['problem']}")
        return result

    def _content(self, where: PointOptions) -> tuple[Any, ...]:
        chooser = self._chooser(where)
        chosen = chooser and [
            table["mw"] for name, table in chooser.tables.items() if name[0] == "_"
        ]
        return self.case.grid(where), where, chosen

    def point(self, where: PointOptions) -> OperatingPoint:
        if where not in self._points:
            grid, chooser = self.case.grid(where), self._chooser(where)
            solved = chosen_point(grid, where, chooser) if chooser else operating_point(grid, where)
            self._points[where] = solved
        return self._points[where]

    def flows(self, where: PointOptions) -> Result:
        return self._cache.result(
            lambda: point_tables(self.point(where)), "flows", self._content(where)
        )

    def method(self, label: str) -> Result:
        if label not in self._methods:
            plan, terms = self.case.plan.methods[label], self.case.terms
            where, options, recipe = plan.where, plan.options, METHODS[plan.kind].recipe

            def solve() -> Result:
                if recipe is not None:
                    return allocate(
                        self.point(where), recipe(self.point(where), options, terms), terms
                    )
                assert isinstance(options, BttaOptions)
                return btta(self.case.grid(where), where, options, terms, self._hints.get(label))

            data = (
                self._content(where) if recipe else (self.case.grid(where), self._hints.get(label))
            )
            self._methods[label] = self._cache.result(solve, plan, terms, data)
        return self._methods[label]

    def congestion(self) -> Result:
        where, inputs = self.case.plan.congestion, self.case.congestion
        assert where is not None and inputs is not None

        def solve() -> Result:
            return settle_congestion(self.point(where), inputs.holder, inputs.prices)

        return self._cache.result(solve, inputs, self._content(where))

    def expansion(self) -> Result:
        case, where, inputs = self.case, self.case.plan.expansion, self.case.expansion
        assert where is not None and inputs is not None and case.study.expansion is not None
        weights = case.study.expansion.use_weight, case.study.costs.generator_share
        grid = expanded(case.grid(where), inputs.branches)

        def solve() -> Result:
            if (markets := inputs.markets) is not None:
                scheduler = fixed_scheduler(markets[1].injection_mw, lossless=False)
                after = scheduled_point(grid, scheduler, where.power_flow, netting=False)
            else:
                after = operating_point(grid, where)
                try:
                    markets = market_at(self.point(where)), market_at(after)
                except NoSolutionError as error:
                    raise NoSolutionError(f"Without the new branches: {error}") from error
            shared = share_expansion(after, len(inputs.branches), markets, *weights)
            flows = point_tables(after)
            return replace(
                shared, tables=shared.tables | flows.tables, notes=shared.notes + flows.notes
            )

        return self._cache.result(solve, inputs, weights, self._content(where))
