"""The bilevel problem's data, and its lower level at any dispatch."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridtoll.models.dispatch.fleet import Fleet
from gridtoll.models.dispatch.worst_case import WorstCase
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.methods.btta.spread import Spread
from gridtoll.models.methods.btta.traders import Traders
from gridtoll.models.pricing.rules import signalling
from gridtoll.models.support.arrays import Floats, Ints, divide

TOLERANCE = 1e-7
"""In tariff units: how far a tariff may pass its bound, or a range the least."""


@dataclass(frozen=True)
class Bounds:
    """In tariff units."""

    w_min: float
    z_max: float
    limit_dispatch: bool


@dataclass(frozen=True)
class System:
    case: WorstCase
    weight: Floats
    """C / Cap^2 of the branches that give a signal."""
    share: float

    @classmethod
    def of(cls, case: WorstCase, min_loading: float, share: float) -> Self:
        branches, reference = case.fleet.network.branches, case.fleet.flows(case.reference_mw)
        return cls(case, branches.cost * signalling(branches, reference, min_loading), share)

    @property
    def fleet(self) -> Fleet:
        return self.case.fleet

    @cached_property
    def tariff_unit(self) -> float:
        """The worst case's mean locational tariff: the unit of tariffs inside programs."""
        flow = self.fleet.flows(self.case.p_mw)
        return float(self.weight @ flow**2 / self.fleet.demand_mw.sum() / 2) or 1.0

    def reoriented(self, p_mw: Floats) -> Self | None:
        """With directions along this dispatch's flows, if any runs against its own."""
        flow = self.fleet.flows(p_mw)
        if (np.abs(flow) - self.case.direction * flow).max() < 1e-6:
            return None
        return replace(self, case=replace(self.case, direction=np.sign(flow)))

    def signals(self, p_mw: Floats) -> Floats:
        """a at each bus, in tariff units, with the demands' mean at 0 so that no slack enters."""
        fleet, network = self.fleet, self.fleet.network
        a = dc_model(network).sensitivity(self.weight * fleet.flows(p_mw)) / self.tariff_unit
        load = fleet.withdrawal_mw
        return a - divide(network.by_island(a * load), network.by_island(load))[network.island]

    def traders(self, p_mw: Floats) -> Traders:
        fleet, a, island = self.fleet, self.signals(p_mw), self.fleet.network.island
        sellers, buyers = fleet.generator_bus, fleet.demand_bus
        return Traders(
            p_mw / fleet.unit_mw, fleet.demand_mw / fleet.unit_mw, a[sellers], a[buyers],
            island[sellers], island[buyers], self.share,
        )  # fmt: skip

    def lower_level(self, p_mw: Floats, bounds: Bounds, pairs: Ints | None = None) -> Spread | None:
        """The least-range LP, solved, if this dispatch meets the bounds in their reading."""
        if not self.fleet.allows(p_mw, 1e-7 * self.fleet.unit_mw):
            return None
        spread = Spread(self.traders(p_mw), pairs)
        unbounded_range = spread.least_range() if bounds.limit_dispatch else np.inf
        if spread.excess(bounds.w_min, bounds.z_max) > TOLERANCE:
            return None
        return spread if spread.least_range() <= unbounded_range + TOLERANCE else None

    def least_z_max(self, p_mw: Floats, bounds: Bounds, pairs: Ints | None = None) -> float | None:
        """The lowest z_max that this dispatch meets; None if it cannot meet w_min."""
        open_topped = Bounds(bounds.w_min, np.inf, bounds.limit_dispatch)
        if (spread := self.lower_level(p_mw, open_topped, pairs)) is None:
            return None
        if bounds.limit_dispatch:
            spread.limit_range(spread.least_range() + TOLERANCE / 100)
        return spread.least_z()
