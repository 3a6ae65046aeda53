"""The flow that each bilateral contract causes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridtoll.models.flow.ac import ac_state, solve_voltages
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import Batch, OperatingPoint
from gridtoll.models.flow.state import State, dc_state, lossy_dc_state
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.snapshots import Contracts
from gridtoll.models.support.arrays import Floats, Ints, divide
from gridtoll.models.support.batches import map_batches
from gridtoll.models.support.once import once_for_each
from gridtoll.models.support.options import Counterflow, Impacts, PowerFlow
from gridtoll.models.usage.base import Hourly, Usage
from gridtoll.models.usage.factors import Factors, HourlyFactors
from gridtoll.models.usage.tiled import Held

_MOST_IMPACTS_HELD = 12_000_000


@dataclass(frozen=True)
class _Caused:
    """A batch's impacts per MW of contract: snapshots (or one for all) x branches x contracts."""

    state: State
    listed: Floats
    """Signed in each branch's listed direction."""
    apparent: Floats | None
    """The change in apparent flow, where the impacts are with-and-without."""


@dataclass(frozen=True)
class ContractImpacts:
    listed_mw: Floats
    """Branches x contracts, in each branch's listed direction and averaged over the hours."""
    batches: tuple[Callable[[], _Caused], ...]


def _resolved(network: Network, power_flow: PowerFlow, state: State, injection_mw: Floats) -> State:
    schedule = replace(state.schedule, injection_mw=injection_mw)
    if power_flow != "ac":
        return (dc_state if power_flow == "dc" else lossy_dc_state)(network, schedule)
    return ac_state(network, schedule, solve_voltages(network, schedule, start=state.voltage_pu))


def _differences(
    network: Network, contracts: Contracts, power_flow: PowerFlow, batch: Batch
) -> _Caused:
    state = batch()
    # An optimal power flow sets voltages of its own, so both sides of the difference are re-solved.
    with_all = _resolved(network, power_flow, state, state.injection_mw)
    per_mw = np.zeros((2, *state.p_from_mw.shape, len(contracts)))
    for index, mw in enumerate(state.schedule.contract_mw.T):
        injection = with_all.injection_mw.copy()
        injection[:, contracts.seller[index]] -= mw
        injection[:, contracts.buyer[index]] += mw
        without = _resolved(network, power_flow, with_all, injection)
        change = with_all.flow_mw - without.flow_mw, with_all.apparent_mva - without.apparent_mva
        per_mw[..., index] = divide(change, mw[:, None])
    return _Caused(state, *per_mw)


def _known(listed: Floats, apparent: Floats | None, batch: Batch) -> _Caused:
    return _Caused(batch(), listed, apparent)


def _solved(batch: Callable[[], _Caused]) -> tuple[Floats, Floats | None]:
    caused = batch()
    return caused.listed, caused.apparent


def _listed_sums(caused: _Caused) -> Floats:
    energy = caused.state.schedule.contract_mw * caused.state.hours[:, None]
    return np.einsum("tlc,tc->lc", caused.listed, energy)


@once_for_each
def contract_impacts(point: OperatingPoint, impacts: Impacts) -> ContractImpacts:
    network, contracts = point.network, point.contracts
    if impacts == "ptdf":
        columns, bus = dc_model(network).columns, network.units.bus
        per_mw = columns(bus[contracts.seller]) - columns(bus[contracts.buyer])
        batches = tuple(partial(_known, per_mw[None], None, batch) for batch in point.batches)
        return ContractImpacts(per_mw * point.mean.contract_mw, batches)
    solve = partial(_differences, network, contracts, point.power_flow)
    batches = tuple(partial(solve, batch) for batch in point.batches)
    # Past this size they are solved again on each pass, which is slow but bounds the memory.
    if point.snapshots * len(network.branches) * len(contracts) <= _MOST_IMPACTS_HELD:
        solved = zip(map_batches(_solved, batches), point.batches, strict=True)
        batches = tuple(partial(_known, *held, batch) for held, batch in solved)
    return ContractImpacts(point.average(_listed_sums, batches), batches)


class _Contracted(Hourly):
    """The columns are the pool's, then one for each contract."""

    def __init__(self, factors: Factors, apparent: bool, caused: _Caused) -> None:
        state, per_mw = caused.state, caused.listed
        super().__init__(state, state.apparent_mva if apparent else np.abs(state.flow_mw))
        self._pool = HourlyFactors(factors, state)
        if apparent:
            # A change in apparent flow counts along the flow, whichever way that runs.
            per_mw = np.where(self._pool.direction < 0, -1.0, 1.0)[:, :, None] * caused.apparent
        self._contracts, self._first = Held(state, factors.mean_flow_mw, per_mw), len(factors.bus)

    def totals(self, mw: Floats, counterflow: Counterflow) -> Floats:
        of_pool = self._pool.totals(mw[:, : self._first], counterflow)
        return of_pool + self._contracts.totals(mw[:, self._first :], counterflow)

    def weighed(self, rates: Floats, counterflow: Counterflow) -> Floats:
        return np.dstack([p.weighed(rates, counterflow) for p in (self._pool, self._contracts)])

    def summed(self, columns: Ints, energy: Floats, counterflow: Counterflow) -> Floats:
        summed, pooled = np.empty((self.flow_mw.shape[1], len(columns))), columns < self._first
        for part, own, first in (self._pool, pooled, 0), (self._contracts, ~pooled, self._first):
            summed[:, own] = part.summed(columns[own] - first, energy[:, own], counterflow)
        return summed

    def unattributed_mw(self, attributed_mw: Floats) -> Floats:
        return self.flow_mw - attributed_mw


def contract_usage(
    point: OperatingPoint, impacts: ContractImpacts, apparent: bool, side: Side
) -> Usage:
    """Contracts use what they cause; power outside contracts is pool usage."""
    factors = Factors(point, side, pool_only=True)
    count = len(factors.bus) + len(point.contracts)
    columns = np.append(factors.column, np.arange(len(factors.bus), count)), count
    measure = partial(_Contracted, factors, apparent)
    return Usage(point, side, measure, columns, apparent, impacts.batches)
