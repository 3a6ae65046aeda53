"""The DC optimal power flow, without and with losses. Prices are the duals of the bus balances."""

from typing import Any

import numpy as np

from gridtoll.models.dispatch.dc_grid import add_dc_grid, dc_grid_model, set_withdrawals
from gridtoll.models.dispatch.market.offers import Offers
from gridtoll.models.dispatch.market.overload import no_dispatch
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.solvers.highs import Highs, values
from gridtoll.models.solvers.ipopt import solve_locally
from gridtoll.models.solvers.program import Program
from gridtoll.models.support.arrays import Floats


def _lossless_model(offers: Offers) -> Any:
    import pyomo.environ as pyo

    rating = offers.network.branches.rating_mw
    model = dc_grid_model(
        offers.network, offers.bus, (offers.p_min, offers.p_max), (-rating, rating)
    )
    model.stepped_cost, model.steps = pyo.VarList(), pyo.ConstraintList()
    total = 0
    for p, curve in zip(model.p.values(), offers.curves, strict=True):
        cost = curve.slopes[0] * p
        if len(curve.slopes) > 1:
            cost = model.stepped_cost.add()
            for slope, intercept in zip(curve.slopes, curve.intercepts, strict=True):
                model.steps.add(cost >= slope * p + intercept)
        total += cost + (curve.quadratic * p**2 if curve.quadratic else 0)
    model.cost = pyo.Objective(expr=total)
    return model


class LosslessMarket:
    """One model for all the snapshots of a batch."""

    def __init__(self, offers: Offers) -> None:
        self._offers, self._solver = offers, Highs(_lossless_model(offers))

    def clear(self, withdrawal_mw: Floats, snapshot: str) -> tuple[Floats, Floats]:
        """Outputs and prices."""
        model = self._solver.model
        set_withdrawals(model, withdrawal_mw)
        # The default regularisation pulls on the angles enough to show in the prices.
        outcome = self._solver.solve(qp_regularization_value=1e-12, qp_iteration_limit=20_000)
        if outcome.status == "optimal":
            return values(model.p), outcome.duals(model.balance) * self._offers.network.energised
        if error := self._offers.shortage(withdrawal_mw, snapshot):
            raise error
        # HiGHS's active-set method stalls on some large quadratic cases, which are convex.
        return clear_with_losses(self._offers, np.zeros(len(model.f)), withdrawal_mw, snapshot)


def clear_with_losses(
    offers: Offers, resistance_pu: Floats, withdrawal_mw: Floats, snapshot: str
) -> tuple[Floats, Floats]:
    """Each branch loses r f^2, half at each end."""
    network, program = offers.network, Program()
    base, branches, dc = network.base_mva, network.branches, dc_model(network)
    output = offers.add_to(program, offers.even_start_mw(withdrawal_mw))
    flow = program.variables(len(branches))
    balance = add_dc_grid(program, network, flow, withdrawal_mw / base, dc.shift / base)
    program.add(balance[offers.bus], output)
    for end in branches.from_bus, branches.to_bus:
        program.add_product(balance[end], flow, flow, -resistance_pu * network.live / 2)
    rated = np.tile(np.flatnonzero(np.isfinite(branches.rating_mw) & network.live), 2)
    limits = program.rows(len(rated), upper=branches.rating_mw[rated] / base)
    program.add(limits, flow[rated], np.repeat([1, -1], len(rated) // 2))
    solution = solve_locally(program, tol=1e-10)
    if not solution.optimal:
        raise no_dispatch(
            offers, program, (limits, rated), withdrawal_mw, snapshot, solution.status
        )
    return solution.x[output] * base, -solution.dual[
        balance
    ] * offers.price_unit * network.energised
