"""A study with one more user, for a quote."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridtoll.models.grid.network import CostCurve, Network, Units
from gridtoll.models.grid.snapshots import NOT_GIVEN, Snapshots
from gridtoll.models.support.arrays import concatenate, made_unique
from gridtoll.models.support.errors import InputError, suggestion
from gridtoll.tasks.study.case import Case


@dataclass(frozen=True)
class Newcomer:
    side: str
    mw: float
    bus: str
    technology: str = ""

    def __post_init__(self) -> None:
        number = isinstance(self.mw, int | float | np.number) and not isinstance(self.mw, bool)
        if not (number and 0 < self.mw < math.inf):
            raise InputError(f"The new {self.side} has {self.mw!r} MW. Give a number above 0.")


def _unit(network: Network, newcomer: Newcomer) -> Units:
    units, generates = network.units, newcomer.side == "generator"
    if (bus := network.bus_index.get(newcomer.bus)) is None:
        nearest = suggestion(newcomer.bus, network.bus_index)
        raise InputError(f'Bus "{newcomer.bus}" is not in the network.{nearest}')
    if not (
        network.energised[bus]
        and network.by_island((~units.supplies).astype(float), units.bus)[network.island[bus]]
    ):
        raise InputError(f'Bus "{newcomer.bus}" is cut off from the grid. Choose another.')
    beside = units.zone[(units.bus == bus) & (units.is_generator == generates)]
    of_its_kind = (
        {"p_mw": newcomer.mw, "p_max_mw": newcomer.mw, "cost_curve": CostCurve((0.0,), (0.0,))}
        if generates
        else {"p_mw": -newcomer.mw}
    )
    return Units.of(
        made_unique([f"new {newcomer.side}"], taken=units.id), bus=bus, is_generator=generates,
        contracted_mw=newcomer.mw, technology=newcomer.technology, zone=next(iter(beside), ""),
        off_peak_mw=np.nan if generates or np.isnan(units.off_peak_mw).all() else newcomer.mw,
        **of_its_kind,
    )  # fmt: skip


def _with_one_more(snapshots: Snapshots) -> Snapshots:
    of_units: dict[str, Any] = {
        name: np.append(columns, NOT_GIVEN)
        for name, columns in vars(snapshots).items()
        if name.startswith("unit_")
    }
    if snapshots.replaceable is not None:
        of_units["replaceable"] = np.append(snapshots.replaceable, False)
    return replace(snapshots, **of_units)


def with_newcomer(case: Case, newcomer: Newcomer) -> Case:
    """It is the last unit. The branches, their costs and the slack stay as they are."""
    if any(where.power_flow == "measured" for where in case.plan.points):
        raise InputError("Measured flows cannot show what a new user would do. Give impedances.")
    network = case.grids[""].network
    kept = replace(
        network.units, is_slack=np.isin(np.arange(len(network.units)), network.slack_units)
    )
    network = replace(network, units=concatenate(kept, _unit(network, newcomer)))
    grids = {
        name: replace(
            grid,
            network=network,
            snapshots=_with_one_more(grid.snapshots),
            growth=np.append(grid.growth, 1.0),
        )
        for name, grid in case.grids.items()
    }
    return replace(case, grids=grids)
