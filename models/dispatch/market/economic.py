"""The economic dispatch of every snapshot, as an operating point with nodal prices."""

from dataclasses import replace
from functools import partial

import numpy as np

from gridtoll.models.dispatch.market.ac_opf import clear_ac
from gridtoll.models.dispatch.market.dc_opf import LosslessMarket, clear_with_losses
from gridtoll.models.dispatch.market.offers import Offers, unit_costs
from gridtoll.models.flow.ac import ac_state
from gridtoll.models.flow.point import Batch, OperatingPoint, assemble
from gridtoll.models.flow.state import State, dc_state, lossy_dc_state, shunt_draw_mw
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.support.arrays import IDLE_MW, Floats
from gridtoll.models.support.batches import map_batches
from gridtoll.models.support.options import PowerFlow

_SNAPSHOTS_PER_BATCH = 48


def _priced(network: Network, lossy: bool, schedule: Schedule, price: Floats) -> State:
    return replace((lossy_dc_state if lossy else dc_state)(network, schedule), price=price)


def _cleared(power_flow: PowerFlow, grid: Grid) -> Batch:
    network, offers, schedule = grid.network, Offers.of(grid), grid.schedule()
    injection = schedule.injection_mw.copy()
    injection[:, offers.unit] = 0.0

    def dispatched(outputs: list[Floats]) -> Schedule:
        injection[:, offers.unit] = np.where(np.abs(outputs) > IDLE_MW, outputs, 0.0)
        return replace(schedule, injection_mw=injection)

    if power_flow == "ac":
        rows = zip(injection, schedule.injection_mvar, schedule.label, strict=True)
        solved = [clear_ac(offers, *row) for row in rows]
        q_mvar = np.array([each.q_mvar for each in solved])
        schedule = replace(dispatched([each.p_mw for each in solved]), injection_mvar=q_mvar)
        voltage = np.array([each.voltage_pu for each in solved])
        return partial(
            ac_state, network, schedule, voltage, np.array([each.price for each in solved])
        )
    lossy = power_flow == "dc-losses"
    clear = (
        partial(clear_with_losses, offers, network.branches.r_pu)
        if lossy
        else LosslessMarket(offers).clear
    )
    withdrawals = shunt_draw_mw(network, schedule) - network.at_buses(injection)
    outputs, prices = zip(*map(clear, withdrawals, schedule.label), strict=True)
    return partial(_priced, network, lossy, dispatched(list(outputs)), np.array(prices))


def _cost_sums(network: Network, state: State) -> tuple[Floats, Floats]:
    assert state.price is not None
    negative = (state.price < -1e-6).any(axis=1)
    return state.hours @ unit_costs(network, state.injection_mw).sum(axis=1), state.hours @ negative


def economic_point(grid: Grid, power_flow: PowerFlow, netting: bool) -> OperatingPoint:
    network = grid.network
    batches = list(map_batches(partial(_cleared, power_flow), grid.batches(_SNAPSHOTS_PER_BATCH)))
    point = assemble(grid, power_flow, netting, batches)
    cost, negative = point.average(partial(_cost_sums, network))
    # With no negative price or resistance, the lossy optimum also solves the convex relaxation.
    convex = power_flow == "dc-losses" and not negative and (network.branches.r_pu >= 0).all()
    proved = bool(power_flow == "dc" or convex)
    notes = () if proved else ("The economic dispatch is a local optimum, not proved global.",)
    return replace(
        point, facts={"cost": float(cost), "proved_global": proved}, notes=point.notes + notes
    )
