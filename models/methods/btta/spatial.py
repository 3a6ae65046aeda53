"""The global optimum by SCIP's spatial branch and bound."""

import time

import numpy as np

from gridtoll.models.methods.btta.bound import mean_tariff_ball
from gridtoll.models.methods.btta.boxed import Proof, boxed_model
from gridtoll.models.methods.btta.single_level import SingleLevel
from gridtoll.models.methods.btta.system import Bounds, System
from gridtoll.models.solvers.program import finite
from gridtoll.models.support.errors import InputError, SolverError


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
    try:
        import pyscipopt
    except ImportError as error:
        raise InputError(
            'solver = "global" needs SCIP: install gridtoll\'s "global" extra.'
        ) from error

    single = boxed_model(system, bounds)
    _add_valid_rows(single, bounds)
    program, scip = single.program, pyscipopt.Model()
    scip.hideOutput()
    limits = zip(program.lower, program.upper, strict=True)
    x = [scip.addVar(lb=finite(lower), ub=finite(upper)) for lower, upper in limits]
    objective, rows = program.expressions(x, lambda variable, other: variable * x[other])
    scip.setObjective(objective)
    for lower, total, upper in rows:
        scip.addCons(pyscipopt.ExprCons(total, lhs=lower, rhs=upper))
    # Half the gap is left for the step from SCIP's tolerances to an exactly feasible dispatch.
    scip.setParams({"limits/gap": gap / 2, "limits/time": max(deadline - time.monotonic(), 0.01)})
    scip.optimize()

    status = scip.getStatus()
    if status == "infeasible":
        return Proof(None, -np.inf)
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status not in ("optimal", "gaplimit", "timelimit"):
        raise SolverError(f"SCIP could not solve the model ({status}).")
    best = np.array([scip.getVal(variable) for variable in x]) if scip.getNSols() else None
    bound = -scip.getDualbound() * system.fleet.unit_mw
    return Proof(None if best is None else single.dispatch_mw(best), bound)
