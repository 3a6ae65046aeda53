"""The global optimum of a program with products, by SCIP's spatial branch and bound."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import numpy as np

from gridtoll.models.solvers.interrupts import interruptible
from gridtoll.models.solvers.program import TIME_LIMIT, Program, finite
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import InputError, SolverError

_STATUS = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "timelimit": TIME_LIMIT,
}


def solve_spatially(
    program: Program, gap: float, seconds: float
) -> tuple[str, Floats | None, float]:
    """The status, the best point if there is one, and a lower bound on the objective."""
    try:
        import pyscipopt
    except ImportError as error:
        raise InputError(
            'solver = "global" needs SCIP: install gridtoll\'s "global" extra.'
        ) from error

    scip = pyscipopt.Model()
    scip.hideOutput()
    limits = zip(program.lower, program.upper, strict=True)
    x = [scip.addVar(lb=finite(lower), ub=finite(upper)) for lower, upper in limits]
    objective, rows = program.expressions(x, lambda variable, other: variable * x[other])
    scip.setObjective(objective)
    for lower, total, upper in rows:
        scip.addCons(pyscipopt.ExprCons(total, lhs=lower, rhs=upper))
    scip.setParams({"limits/gap": gap, "limits/time": max(seconds, 0.01), "misc/catchctrlc": False})

    # SCIP's own handler misses SIGTERM, and SCIP never calls Python, so it runs beside Python.
    with interruptible() as interrupted, ThreadPoolExecutor(1) as thread:
        solving = thread.submit(scip.optimizeNogil)
        while wait([solving], timeout=0.1).not_done:
            if interrupted():
                with suppress(Exception):  # Refused between two stages; the next turn asks again.
                    scip.interruptSolve()
    if (status := _STATUS.get(scip.getStatus())) is None or solving.exception():
        raise SolverError(
            f"SCIP could not solve the model ({solving.exception() or scip.getStatus()})."
        )
    best = np.array([scip.getVal(variable) for variable in x]) if scip.getNSols() else None
    return status, best, scip.getDualbound()
