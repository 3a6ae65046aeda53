"""An operating point: solved snapshots, their users, and their averages over the hours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from gridtoll.models.flow.parties import (
    SIDES,
    Meters,
    Side,
    make_side,
)
from gridtoll.models.flow.remarks import remarks
from gridtoll.models.flow.state import State
from gridtoll.models.flow.tally import Averages, Extremes, Peaks, tally
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.snapshots import Contracts
from gridtoll.models.support.arrays import IDLE_MW, Floats
from gridtoll.models.support.batches import map_batches
from gridtoll.models.support.errors import InputError
from gridtoll.models.support.options import PowerFlow

Batch = Callable[[], State]
"""Makes a batch's state on demand, so that a year never has to fit in memory."""


@dataclass(frozen=True)
class OperatingPoint:
    network: Network
    contracts: Contracts
    power_flow: PowerFlow
    batches: tuple[Batch, ...]
    snapshots: int
    hours: float
    mean: Averages
    extremes: Extremes
    growth: Floats
    generators: Side
    demands: Side
    reference_flow_mw: Floats
    """The flows that `min_loading` looks at."""
    notes: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def peak_flow_mw(self) -> Floats:
        return self.extremes.flow_mw

    @property
    def lossy(self) -> bool:
        return bool(self.mean.loss_mw.any())

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.generators, self.demands

    def other(self, side: Side) -> Side:
        return self.demands if side.name == "generator" else self.generators

    def average(
        self, weighted_sum: Callable[[Any], Any], batches: Sequence[Callable[[], Any]] | None = None
    ) -> Any:
        """`weighted_sum` returns a batch's sum over its hours: an array or a tuple of arrays.

        `batches` stand in for the point's own, where more than the state is needed.
        """
        total: Any = None
        for part in map_batches(partial(_on_batch, weighted_sum), batches or self.batches):
            parts = part if isinstance(part, tuple) else (part,)
            total = parts if total is None else tuple(map(np.add, total, parts))
        means = tuple(value / self.hours for value in total)
        return means if isinstance(part, tuple) else means[0]


def _same(state: State) -> State:
    return state


def _on_batch(work: Callable[[Any], Any], batch: Callable[[], Any]) -> Any:
    return work(batch())


def assemble(
    grid: Grid, power_flow: PowerFlow, netting: bool, batches: Sequence[Batch]
) -> OperatingPoint:
    """One pass over the snapshots finds the users. A unit that runs both ways is on both sides."""
    network, contracts = grid.network, grid.contracts
    meters = Meters.of(network, netting)
    if len(batches) == 1:
        batches = [partial(_same, batches[0]())]
    hours = float(grid.snapshots.hours.sum())
    totals: dict[str, Floats] = {}
    extremes = None
    for sums, seen in map_batches(
        partial(_on_batch, partial(tally, network, contracts, meters)), batches
    ):
        totals = {name: totals.get(name, 0.0) + value for name, value in sums.items()}
        extremes = seen if extremes is None else extremes + seen
    assert extremes is not None
    mean = Averages(**{name: value / hours for name, value in totals.items()})

    units, active = network.units, mean.metered_mw > 0
    if netting:
        generates = meters.read(grid.grown(np.nan_to_num(units.capacity_mw))) > IDLE_MW
        usual = np.array([generates, ~generates & (extremes.peaks.own_mw[1] > 0)])
    else:
        usual = np.array([units.supplies, ~units.supplies])
    present = active | (usual & ~active.any(axis=0))
    generators, demands = (
        make_side(
            name, network, meters, mean.metered_mw[row], mean.pool_mw[row], present[row],
            contracts, mean.contract_mw,
        )
        for row, name in enumerate(SIDES)
    )  # fmt: skip
    if not (generators.mw.any() and demands.mw.any()):
        raise InputError(
            "No power passes from a generator to a demand, so there is nobody to charge. "
            "Check the demands' p_mw."
        )
    snapshots = len(grid.snapshots)
    return OperatingPoint(
        network, contracts, power_flow, tuple(batches), snapshots, hours, mean, extremes,
        grid.growth, generators, demands, mean.flow_mw,
        tuple(remarks(network, mean, extremes, snapshots)),
    )  # fmt: skip


def with_peaks_of(year: Grid, point: OperatingPoint) -> OperatingPoint:
    """A design point whose users have the peaks of the year's snapshots.

    Generators that no snapshot sets keep their output at the design point.
    """
    units, design = year.network.units, point.batches[0]().injection_mw
    stated = year.snapshots.given | ~units.supplies
    peaks = (
        Peaks.of(
            year.network,
            point.generators.meters,
            np.where(stated, each.injection_mw, design),
            each.hours,
        )
        for each in map(Grid.schedule, year.batches())
    )
    return replace(point, extremes=replace(point.extremes, peaks=reduce(add, peaks)))
