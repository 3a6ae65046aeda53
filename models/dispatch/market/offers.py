"""The generators that a market may move, with their limits and costs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridtoll.models.dispatch.shortage import shortage
from gridtoll.models.grid.network import CostCurve, Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.solvers.program import OBJECTIVE, Program
from gridtoll.models.support.arrays import Floats, Ints, listed
from gridtoll.models.support.errors import InputError, NoSolutionError


@dataclass(frozen=True)
class Offers:
    network: Network
    unit: Ints
    p_min: Floats
    p_max: Floats
    curves: tuple[CostCurve, ...]

    @classmethod
    def of(cls, grid: Grid) -> Self:
        units = grid.network.units
        capacity = np.where(units.is_slack & np.isnan(units.p_max_mw), np.inf, units.capacity_mw)
        unit = np.flatnonzero(units.dispatchable & ~grid.snapshots.given)
        p_min, p_max = units.p_min_mw[unit], capacity[unit]
        costless = np.array([curve is None for curve in units.cost_curve[unit]], dtype=bool)
        problems = [
            f"The economic dispatch needs {what} for generators {listed(units.id[unit][which])}."
            for which, what in [
                (costless & (p_min != p_max), "a price, or a convex cost curve,"),
                (np.isnan(p_max), "a p_max_mw"),
                (p_min > p_max, "a p_min_mw no higher than p_max_mw"),
            ]
            if which.any()
        ]
        if problems or not unit.size:
            raise InputError(
                *problems or ["The economic dispatch has no generator that it may move."]
            )
        curves = tuple(curve or CostCurve((0.0,), (0.0,)) for curve in units.cost_curve[unit])
        return cls(grid.network, unit, p_min, p_max, curves)

    @property
    def bus(self) -> Ints:
        return self.network.units.bus[self.unit]

    @property
    def price_unit(self) -> float:
        """A typical marginal cost, which keeps the objectives of programs near 1."""
        size = np.nan_to_num(self.p_max, posinf=self.network.base_mva)
        marginal = np.abs(
            [max(c.slopes) + c.quadratic * p for c, p in zip(self.curves, size, strict=True)]
        )
        return float(np.median(marginal[marginal > 0])) if marginal.any() else 1.0

    def add_to(self, program: Program, start_mw: Floats) -> Ints:
        """The outputs in per unit, and their cost in `price_unit` times the base."""
        base, price = self.network.base_mva, self.price_unit
        output = program.variables(
            len(self.unit), self.p_min / base, self.p_max / base, start_mw / base
        )
        program.add_product(
            OBJECTIVE, output, output, [c.quadratic * base / price for c in self.curves]
        )
        straight = [c.slopes[0] / price if len(c.slopes) == 1 else 0.0 for c in self.curves]
        program.add(OBJECTIVE, output, straight)
        for variable, curve, mw in zip(output, self.curves, start_mw, strict=True):
            if len(curve.slopes) > 1:
                cost = program.variables(1, start=curve(mw) / price / base)
                above = program.rows(len(curve.slopes), np.divide(curve.intercepts, price * base))
                program.add(above, cost)
                program.add(above, variable, np.divide(curve.slopes, -price))
                program.add(OBJECTIVE, cost)
        return output

    def even_start_mw(self, withdrawal_mw: Floats) -> Floats:
        total = withdrawal_mw.sum()
        low, high = np.maximum(self.p_min, -total), np.minimum(self.p_max, total)
        part = (total - low.sum()) / max((high - low).sum(), 1e-9)
        return low + np.clip(part, 0, 1) * (high - low)

    def shortage(self, withdrawal_mw: Floats, snapshot: str) -> NoSolutionError | None:
        rating = self.network.branches.rating_mw
        ranges = (self.p_min, self.p_max), (-rating, rating)
        return shortage(self.network, self.bus, *ranges, withdrawal_mw, snapshot)


def unit_costs(network: Network, injection_mw: Floats) -> Floats:
    """Per hour, for snapshots x units."""
    costs = np.zeros_like(injection_mw)
    for unit, curve in enumerate(network.units.cost_curve):
        if curve is not None:
            costs[:, unit] = curve(injection_mw[:, unit])
    return costs
