"""The flow that each bilateral contract causes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridtoll.models.flow.ac import ac_state, solve_voltages
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State, dc_state, lossy_dc_state
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.snapshots import Contracts
from gridtoll.models.support.arrays import Floats, Ints
from gridtoll.models.support.options import Counterflow, Impacts, PowerFlow
from gridtoll.models.usage.base import Usage, counted, orientation
from gridtoll.models.usage.factors import FactorUsage


@dataclass(frozen=True)
class ContractImpacts:
    """Branches x contracts, averaged over the hours."""

    listed_mw: Floats
    """Signed in each branch's listed direction."""
    along_mw: Floats
    """Positive along the flow."""
    apparent_mva: Floats
    """The change in apparent flow; NaN unless the impacts are with-and-without."""


def _ptdf_sums(mean_flow_mw: Floats, state: State) -> tuple[Floats, Floats]:
    energy = state.schedule.contract_mw * state.hours[:, None]
    return energy.sum(axis=0), orientation(state, mean_flow_mw).T @ energy


def _resolved(network: Network, power_flow: PowerFlow, state: State, injection_mw: Floats) -> State:
    schedule = replace(state.schedule, injection_mw=injection_mw)
    if power_flow != "ac":
        return (dc_state if power_flow == "dc" else lossy_dc_state)(network, schedule)
    return ac_state(network, schedule, solve_voltages(network, schedule, start=state.voltage_pu))


def _difference_sums(
    network: Network,
    contracts: Contracts,
    power_flow: PowerFlow,
    mean_flow_mw: Floats,
    state: State,
) -> tuple[Floats, Floats, Floats]:
    along = orientation(state, mean_flow_mw)
    # An optimal power flow sets voltages of its own, so both sides of the difference are re-solved.
    with_all = _resolved(network, power_flow, state, state.injection_mw)
    sums = np.zeros((3, len(network.branches), len(contracts)))
    for index, mw in enumerate(state.schedule.contract_mw.T):
        injection = state.injection_mw.copy()
        injection[:, contracts.seller[index]] -= mw
        injection[:, contracts.buyer[index]] += mw
        without = _resolved(network, power_flow, with_all, injection)
        change = with_all.flow_mw - without.flow_mw
        apparent = with_all.apparent_mva - without.apparent_mva
        sums[:, :, index] = state.hours @ np.array([change, along * change, apparent])
    return sums[0], sums[1], sums[2]


def contract_impacts(point: OperatingPoint, impacts: Impacts) -> ContractImpacts:
    network, contracts, flow = point.network, point.contracts, point.mean.flow_mw
    if impacts == "with-and-without":
        sums = partial(_difference_sums, network, contracts, point.power_flow, flow)
        return ContractImpacts(*point.average(sums))
    columns, bus = dc_model(network).columns, network.units.bus
    per_mw = columns(bus[contracts.seller]) - columns(bus[contracts.buyer])
    mw, along = point.average(partial(_ptdf_sums, flow))
    return ContractImpacts(per_mw * mw, per_mw * along, np.full_like(per_mw, np.nan))


class ContractUsage(Usage):
    """Contracts use what they cause; power outside contracts is pool usage."""

    def __init__(self, point: OperatingPoint, side: Side, impacts: Floats, flow_mw: Floats) -> None:
        super().__init__(flow_mw, side.users + impacts.shape[1])
        self._pool = FactorUsage(point, side, pool_only=True)
        self._impacts = impacts

    def matrix(self, parties: Ints) -> Floats:
        pooled = parties < self._pool.parties
        result = np.empty((len(self.flow_mw), len(parties)))
        result[:, pooled] = self._pool.matrix(parties[pooled])
        result[:, ~pooled] = self._impacts[:, parties[~pooled] - self._pool.parties]
        return result

    def unattributed_mw(self) -> Floats:
        return self.flow_mw - self._pool.attributed_mw() - self._impacts.sum(axis=1)

    def _branch_totals(self, counterflow: Counterflow) -> Floats:
        of_contracts = counted(self._impacts, counterflow).sum(axis=1)
        return self._pool.branch_totals(counterflow) + of_contracts

    def party_totals(self, rates: Floats, counterflow: Counterflow) -> Floats:
        of_contracts = rates @ counted(self._impacts, counterflow)
        return np.hstack([self._pool.party_totals(rates, counterflow), of_contracts])
