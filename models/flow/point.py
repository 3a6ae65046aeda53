"""An operating point: solved snapshots, their users, and their averages over the hours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gridtoll.models.flow.parties import (
    Meters,
    Side,
    contract_tolerance_mw,
    make_side,
    positive_part,
)
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.snapshots import Contracts
from gridtoll.models.support.arrays import IDLE_MW, Floats, listed, sum_by
from gridtoll.models.support.batches import map_batches
from gridtoll.models.support.errors import InputError, in_snapshot
from gridtoll.models.support.options import PowerFlow

Batch = Callable[[], State]
"""Makes a batch's state on demand, so that a year never has to fit in memory."""


@dataclass(frozen=True)
class Averages:
    """Weighted by hours."""

    p_from_mw: Floats
    p_to_mw: Floats
    q_from_mvar: Floats
    q_to_mvar: Floats
    flow_mw: Floats
    """Of the absolute flow."""
    apparent_mva: Floats
    loss_mw: Floats
    other_mw: Floats
    injected_mw: Floats
    withdrawn_mw: Floats
    slack_change_mw: Floats
    contract_mw: Floats


@dataclass(frozen=True)
class OperatingPoint:
    network: Network
    contracts: Contracts
    power_flow: PowerFlow
    batches: tuple[Batch, ...]
    snapshots: int
    hours: float
    mean: Averages
    peak_flow_mw: Floats
    generators: Side
    demands: Side
    reference_flow_mw: Floats
    """The flows that `min_loading` looks at."""
    notes: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def memo(self) -> dict[str, Any]:
        """Work that several methods share."""
        return {}

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.generators, self.demands

    def other(self, side: Side) -> Side:
        return self.demands if side.name == "generator" else self.generators

    def average(self, weighted_sum: Callable[[State], Any]) -> Any:
        """`weighted_sum` returns a batch's sum over its hours: an array or a tuple of arrays."""
        total: Any = None
        for part in map_batches(partial(_on_batch, weighted_sum), self.batches):
            parts = part if isinstance(part, tuple) else (part,)
            total = parts if total is None else tuple(map(np.add, total, parts))
        means = tuple(value / self.hours for value in total)
        return means if isinstance(part, tuple) else means[0]


def _same(state: State) -> State:
    return state


def _on_batch(work: Callable[[State], Any], batch: Batch) -> Any:
    return work(batch())


def _overdrawn_contracts(
    network: Network, contracts: Contracts, meters: Meters, state: State
) -> list[str]:
    problems = []
    metered = meters.read(state.injection_mw)
    for holder, sign, verb in (contracts.seller, 1, "produces"), (contracts.buyer, -1, "takes"):
        meter = meters.of_unit[holder]
        have = np.maximum(sign * metered, 0.0)
        promised = sum_by(state.schedule.contract_mw, meter, len(meters.bus))
        over = promised > have + contract_tolerance_mw(have)
        for short in np.flatnonzero(over.any(axis=0)):
            row, held = int(over[:, short].argmax()), np.flatnonzero(meter == short)
            label = state.schedule.label[row]
            problems.append(
                f"Contracts {listed(contracts.id[held])} come to {promised[row, short]:.6g} MW, "
                "but "
                f'"{network.units.id[holder[held[0]]]}" {verb} {have[row, short]:.6g} MW'
                + in_snapshot(label)
                + ". Lower the contracts or change the dispatch."
            )
    return problems


def _sums(
    network: Network, contracts: Contracts, meters: Meters, batch: Batch
) -> tuple[dict[str, Floats], Floats]:
    state = batch()
    if len(contracts) and (problems := _overdrawn_contracts(network, contracts, meters, state)):
        raise InputError(*problems)
    metered, flow = meters.read(state.injection_mw), np.abs(state.flow_mw)
    no_q = np.zeros_like(flow)
    slack = network.slack_units
    values = {
        "p_from_mw": state.p_from_mw,
        "p_to_mw": state.p_to_mw,
        "q_from_mvar": no_q if state.q_from_mvar is None else state.q_from_mvar,
        "q_to_mvar": no_q if state.q_to_mvar is None else state.q_to_mvar,
        "flow_mw": flow,
        "apparent_mva": state.apparent_mva,
        "loss_mw": state.loss_mw,
        "other_mw": state.other_mw,
        "injected_mw": positive_part(metered),
        "withdrawn_mw": positive_part(-metered),
        "slack_change_mw": state.injection_mw[:, slack] - state.schedule.injection_mw[:, slack],
        "contract_mw": state.schedule.contract_mw,
    }
    return {name: state.hours @ value for name, value in values.items()}, flow.max(axis=0)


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
    peak = np.zeros(len(network.branches))
    for sums, highest in map_batches(partial(_sums, network, contracts, meters), batches):
        totals = {name: totals.get(name, 0.0) + value for name, value in sums.items()}
        peak = np.maximum(peak, highest)
    mean = Averages(**{name: value / hours for name, value in totals.items()})

    units = network.units
    idle = (mean.injected_mw == 0) & (mean.withdrawn_mw == 0)
    if netting:
        generates = meters.read(grid.grown(np.nan_to_num(units.capacity_mw))) > IDLE_MW
        consumes = np.zeros_like(generates)
    else:
        generates, consumes = units.is_generator, ~units.is_generator
    generators = make_side(
        "generator", network, meters, mean.injected_mw,
        (mean.injected_mw > 0) | (idle & generates), contracts, mean.contract_mw,
    )  # fmt: skip
    demands = make_side(
        "demand", network, meters, mean.withdrawn_mw,
        (mean.withdrawn_mw > 0) | (idle & consumes), contracts, mean.contract_mw,
    )  # fmt: skip
    if not (generators.mw.any() and demands.mw.any()):
        raise InputError(
            "No power passes from a generator to a demand, so there is nobody to charge. "
            "Check the demands' p_mw."
        )
    point = OperatingPoint(
        network, contracts, power_flow, tuple(batches), len(grid.snapshots), hours, mean, peak,
        generators, demands, mean.flow_mw,
    )  # fmt: skip
    return replace(point, notes=_notes(point))


def _notes(point: OperatingPoint) -> tuple[str, ...]:
    network, mean = point.network, point.mean
    notes = []
    for unit, change in zip(network.slack_units, mean.slack_change_mw, strict=True):
        explained = np.abs(mean.loss_mw).sum() + np.abs(mean.other_mw).sum()
        if abs(change) > explained + 0.01 * point.demands.mw.sum():
            notes.append(
                f'The dispatch does not balance: slack generator "{network.units.id[unit]}" '
                f"is moved by {change:+,.1f} MW, and is charged for what it then does."
            )
    generators, units = point.generators, network.units
    capacity = generators.meters.read(np.where(units.dispatchable, units.p_max_mw, np.inf))
    if (beyond := generators.mw > capacity[generators.meter] * (1 + 1e-6) + IDLE_MW).any():
        notes.append(f"Generators {listed(generators.id[beyond])} run above their p_max_mw.")
    branches = network.branches
    if (over := point.peak_flow_mw > branches.rating_mw * (1 + 1e-6)).any():
        notes.append(f"Branches {listed(branches.id[over])} are loaded above their rating.")
    return tuple(notes)
