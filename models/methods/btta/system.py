"""The bilevel problem's data, and its lower level at any dispatch."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridtoll.models.dispatch.fleet import Fleet
from gridtoll.models.dispatch.worst_case import WorstCase
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.methods.btta.lower_level import LowerLevel
from gridtoll.models.methods.btta.users import Users
from gridtoll.models.pricing.rules import signalling
from gridtoll.models.support.arrays import Floats, Ints, divide

TOLERANCE = 1e-7
"""In tariff units: how far a tariff may pass its bound, or a range the least."""


@dataclass(frozen=True)
class Bounds:
    """W^MIN of (20) and Z^MAX of (19), in tariff units."""

    w_min: float
    z_max: float
    limit_dispatch: bool


@dataclass(frozen=True)
class System:
    case: WorstCase
    weight: Floats
    """C^T / Cap^2 where a branch gives a signal. Times the flow, it is C_l d_l of (8)-(9)."""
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
        """a_b = sum_l C_l d_l beta_lb, in tariff units, less the demands' mean: no slack enters."""
        fleet, network = self.fleet, self.fleet.network
        a = dc_model(network).sensitivity(self.weight * fleet.flows(p_mw)) / self.tariff_unit
        load = fleet.withdrawal_mw
        return a - divide(network.by_island(a * load), network.by_island(load))[network.island]

    def users(self, p_mw: Floats) -> Users:
        fleet, a, island = self.fleet, self.signals(p_mw), self.fleet.network.island
        sellers, buyers = fleet.generator_bus, fleet.demand_bus
        return Users(
            p_mw / fleet.unit_mw, fleet.demand_mw / fleet.unit_mw, a[sellers], a[buyers],
            island[sellers], island[buyers], self.share,
        )  # fmt: skip

    def lower_level(
        self, p_mw: Floats, bounds: Bounds, pairs: Ints | None = None
    ) -> LowerLevel | None:
        """The LP (14)-(23), solved, if this dispatch meets the bounds in their reading."""
        if not self.fleet.allows(p_mw, 1e-7 * self.fleet.unit_mw):
            return None
        tta = LowerLevel(self.users(p_mw), pairs)
        unbounded_range = tta.least_range() if bounds.limit_dispatch else np.inf
        if tta.excess(bounds.w_min, bounds.z_max) > TOLERANCE:
            return None
        return tta if tta.least_range() <= unbounded_range + TOLERANCE else None

    def least_z_max(self, p_mw: Floats, bounds: Bounds, pairs: Ints | None = None) -> float | None:
        """The lowest z_max that this dispatch meets; None if it cannot meet w_min."""
        if not self.fleet.allows(p_mw, 1e-7 * self.fleet.unit_mw):
            return None
        return least_z_max(LowerLevel(self.users(p_mw), pairs), bounds)


def least_z_max(tta: LowerLevel, bounds: Bounds) -> float | None:
    """As `System.least_z_max`, going on from whatever `tta` has solved."""
    unbounded_range = np.inf
    if bounds.limit_dispatch:
        tta.excess(-np.inf, np.inf)
        unbounded_range = tta.least_range()
    if tta.excess(bounds.w_min, np.inf) > TOLERANCE:
        return None
    if bounds.limit_dispatch:
        if (least_range := tta.least_range()) > unbounded_range + TOLERANCE:
            return None
        tta.limit_range(least_range + TOLERANCE / 100)
    return tta.least_z()
