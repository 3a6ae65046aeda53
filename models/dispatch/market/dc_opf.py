"""The DC optimal power flow with losses. Prices are the duals of the bus balances."""

import numpy as np

from gridtoll.models.dispatch.dc_grid import add_dc_grid, flow_range_mw
from gridtoll.models.dispatch.market.offers import Cleared, Hour, Offers
from gridtoll.models.dispatch.market.overload import no_dispatch
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.solvers.ipopt import solve_locally
from gridtoll.models.solvers.program import Program
from gridtoll.models.support.arrays import Floats


def clear_with_losses(offers: Offers, resistance_pu: Floats, hour: Hour) -> Cleared:
    """Each branch loses r f^2, half at each end."""
    network, program = offers.network, Program()
    base, branches, dc = network.base_mva, network.branches, dc_model(network)
    choices = offers.add_to(program, hour, base, offers.price_unit)
    flow = program.variables(len(branches))
    balance = add_dc_grid(program, network, flow, hour.withdrawal_mw / base, dc.shift / base)
    offers.feed(program, choices, balance, base)
    for end in branches.from_bus, branches.to_bus:
        program.add_product(balance[end], flow, flow, -resistance_pu * network.live / 2)
    low, high = flow_range_mw(network)
    most = np.array([high, -low])
    backward, limited = np.nonzero(np.isfinite(most) & network.live)
    limits = program.rows(len(limited), upper=most[backward, limited] / base)
    program.add(limits, flow[limited], 1 - 2 * backward)
    solution = solve_locally(program, tol=1e-10)
    if not solution.optimal:
        raise no_dispatch(offers, program, (limits, limited), hour, solution.status)
    price = -solution.dual[balance] * offers.price_unit * network.energised
    return Cleared(solution.x[choices] * base, price)
