"""The global optimum by SCIP's spatial branch and bound."""

import time

import numpy as np

from gridtoll.models.methods.btta.all_pairs import Proof, all_pairs_model
from gridtoll.models.methods.btta.bound import mean_tariff_ball
from gridtoll.models.methods.btta.single_level import SingleLevel
from gridtoll.models.methods.btta.system import Bounds, System
from gridtoll.models.solvers.program import TIME_LIMIT
from gridtoll.models.solvers.scip import solve_spatially


def _add_valid_rows(single: SingleLevel, bounds: Bounds) -> None:
    """Redundant in the model, but they tighten its relaxations."""
    program, sellers = single.program, len(single.p)
    program.lower[single.tariff], program.upper[single.tariff] = bounds.w_min, bounds.z_max
    if np.isfinite(bounds.z_max):
        ball = mean_tariff_ball(single.system, bounds, single.flow)
        weight = ball.scale**2
        mean = program.rows(1, upper=ball.radius**2 - weight @ ball.centre**2)
        program.add_product(mean, ball.variables, ball.variables, weight)
        program.add(mean, ball.variables, -2 * weight * ball.centre)
    seller = single.pairs // (len(single.tariff) - sellers)
    for total in single.p, single.q:
        rows = program.equations(sellers)
        program.add(rows, total, -1)
        program.add_product(rows[seller], single.factor, total[seller], single.scale)


def solve_globally(system: System, bounds: Bounds, gap: float, deadline: float) -> Proof:
    single = all_pairs_model(system, bounds)
    _add_valid_rows(single, bounds)
    # Half the gap is left for the step from SCIP's tolerances to an exactly feasible dispatch.
    status, best, least = solve_spatially(single.program, gap / 2, deadline - time.monotonic())
    if status == "infeasible":
        return Proof(None, -np.inf)
    p_mw = None if best is None else single.dispatch_mw(best)
    return Proof(p_mw, -least * system.fleet.unit_mw, status == TIME_LIMIT)
