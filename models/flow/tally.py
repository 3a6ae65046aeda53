"""One pass over the snapshots: averages, peaks, and every test against a limit, hour by hour."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from gridtoll.models.flow.parties import Meters, contract_tolerance_mw, pool_part, positive_part
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.snapshots import Contracts
from gridtoll.models.support.arrays import IDLE_MW, Floats, divide, listed, sum_by
from gridtoll.models.support.errors import InputError, in_snapshot

_SIGNS = np.array([1.0, -1.0])[:, None, None]
_SLIGHT_IMBALANCE = 0.01


@dataclass(frozen=True)
class Averages:
    """Weighted by hours. Those from `metered_mw` on have a row for each side."""

    p_from_mw: Floats
    p_to_mw: Floats
    q_from_mvar: Floats
    q_to_mvar: Floats
    flow_mw: Floats
    """Of the absolute flow."""
    apparent_mva: Floats
    loss_mw: Floats
    other_mw: Floats
    contract_mw: Floats
    metered_mw: Floats
    pool_mw: Floats
    """What each meter has under no contract."""
    unit_mw: Floats
    netted_mw: Floats
    """Each unit's power that others behind its meter offset, and that nobody is billed for."""


@dataclass(frozen=True)
class Excess:
    """For each item, in how many hours it passed its limit, and by how much at most."""

    hours: Floats
    most_mw: Floats

    @classmethod
    def of(cls, excess_mw: Floats, tolerance_mw: Floats | float, hours: Floats) -> Self:
        over = excess_mw > tolerance_mw
        return cls(hours @ over, np.where(over, excess_mw, 0.0).max(axis=0))

    def __add__(self, other: "Excess") -> "Excess":
        return Excess(self.hours + other.hours, np.maximum(self.most_mw, other.most_mw))


def highest_demand(network: Network, injection_mw: Floats, hours: Floats) -> tuple[float, Floats]:
    """The highest total demand, and each snapshot's weight at it: 0 unless it reaches that.

    Equal peaks count by their hours, so that neither order nor splitting matters.
    """
    total = positive_part(-injection_mw * ~network.is_link_end).sum(axis=1).round(6)
    return total.max(), (total == total.max()) * np.where(hours > 0, hours, 1e-30)


@dataclass(frozen=True)
class Peaks:
    """Sides x meters: the highest MW of each, and its MW when total demand is highest."""

    own_mw: Floats
    total_mw: float
    weight: float
    weighted_mw: Floats

    @classmethod
    def of(cls, network: Network, meters: Meters, injection_mw: Floats, hours: Floats) -> Self:
        mw = positive_part(_SIGNS * meters.read(injection_mw))
        total_mw, weight = highest_demand(network, injection_mw, hours)
        return cls(mw.max(axis=1), total_mw, weight.sum(), weight @ mw)

    @property
    def coincident_mw(self) -> Floats:
        return self.weighted_mw / self.weight

    def __add__(self, other: "Peaks") -> "Peaks":
        total = max(self.total_mw, other.total_mw)
        tied = [each for each in (self, other) if each.total_mw == total]
        return Peaks(
            np.maximum(self.own_mw, other.own_mw),
            total,
            sum(each.weight for each in tied),
            np.sum([each.weighted_mw for each in tied], axis=0),
        )


@dataclass(frozen=True)
class Extremes:
    flow_mw: Floats
    peaks: Peaks
    overloads: Excess
    """Of branches above their ratings."""
    overruns: Excess
    """Of units above their capacity, or above what is available."""
    raised: Excess
    """Of units that were moved up, where the dispatch lacked more than the losses explain."""
    lowered: Excess

    def __add__(self, other: "Extremes") -> "Extremes":
        names = [each.name for each in fields(self)][1:]
        sums = (getattr(self, name) + getattr(other, name) for name in names)
        return Extremes(np.maximum(self.flow_mw, other.flow_mw), *sums)


def _promised_mw(
    network: Network, contracts: Contracts, meters: Meters, state: State, metered_mw: Floats
) -> Floats:
    """Sides x snapshots x meters: the power under contract, which each holder must have."""
    holders, problems = (contracts.seller, contracts.buyer), []
    promised = np.array(
        [sum_by(state.schedule.contract_mw, meters.of_unit[h], len(meters.bus)) for h in holders]
    )
    over = promised > metered_mw + contract_tolerance_mw(metered_mw) + IDLE_MW * (metered_mw == 0)
    netted, cure = (" after netting", ", or set netting = false") if meters.netting else ("", "")
    for side, short in np.argwhere(over.any(axis=1)):
        at = side, int(over[side, :, short].argmax()), short
        held = np.flatnonzero(meters.of_unit[holders[side]] == short)
        problems.append(
            f"Contracts {listed(contracts.id[held])} come to {promised[at]:.6g} MW, but "
            f'"{network.units.id[holders[side][held[0]]]}" {("produces", "takes")[side]} '
            f"{metered_mw[at]:.6g} MW{netted}{in_snapshot(state.schedule.label[at[1]])}. "
            f"Lower the contracts or change the dispatch{cure}."
        )
    if problems:
        raise InputError(*problems)
    return promised


def _netted_mw(meters: Meters, unit_mw: Floats, metered_mw: Floats) -> Floats:
    if not meters.netting:
        return np.zeros_like(unit_mw)
    gross = np.array([meters.read(side) for side in unit_mw])
    return unit_mw * divide(positive_part(gross - metered_mw), gross)[:, :, meters.of_unit]


def _extremes(network: Network, meters: Meters, state: State, flow_mw: Floats) -> Extremes:
    units, schedule, hours, mw = network.units, state.schedule, state.hours, state.injection_mw
    rating = network.branches.rating_mw
    capacity = np.where(units.supplies & (units.p_max_mw >= 0), units.p_max_mw, np.inf)
    if schedule.available_mw is not None:
        capacity = np.minimum(capacity, schedule.available_mw)

    moved = mw - schedule.injection_mw
    explained = np.abs(state.loss_mw).sum(axis=1) + np.abs(state.other_mw).sum(axis=1)
    explained += _SLIGHT_IMBALANCE * positive_part(-mw).sum(axis=1)
    unbalanced = np.abs(network.by_island(moved, units.bus)) > explained[:, None]
    moved *= unbalanced[:, network.island[units.bus]]
    return Extremes(
        flow_mw.max(axis=0),
        Peaks.of(network, meters, mw, hours),
        Excess.of(flow_mw - rating, 1e-6 * rating, hours),
        Excess.of(mw - capacity, 1e-6 * capacity + IDLE_MW, hours),
        Excess.of(moved, IDLE_MW, hours),
        Excess.of(-moved, IDLE_MW, hours),
    )


def tally(
    network: Network, contracts: Contracts, meters: Meters, state: State
) -> tuple[dict[str, Floats], Extremes]:
    """A batch's hour-weighted sums, by the fields of `Averages`, and its extremes."""
    flow, unit_mw = np.abs(state.flow_mw), positive_part(_SIGNS * state.injection_mw)
    metered = pool = positive_part(_SIGNS * meters.read(state.injection_mw))
    if len(contracts):
        pool = pool_part(metered, _promised_mw(network, contracts, meters, state, metered))
    no_q = np.zeros_like(flow)
    values = {
        "p_from_mw": state.p_from_mw,
        "p_to_mw": state.p_to_mw,
        "q_from_mvar": no_q if state.q_from_mvar is None else state.q_from_mvar,
        "q_to_mvar": no_q if state.q_to_mvar is None else state.q_to_mvar,
        "flow_mw": flow,
        "apparent_mva": state.apparent_mva,
        "loss_mw": state.loss_mw,
        "other_mw": state.other_mw,
        "contract_mw": state.schedule.contract_mw,
        "metered_mw": metered,
        "pool_mw": pool,
        "unit_mw": unit_mw,
        "netted_mw": _netted_mw(meters, unit_mw, metered),
    }
    sums = {name: state.hours @ value for name, value in values.items()}
    return sums, _extremes(network, meters, state, flow)
