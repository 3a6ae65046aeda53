"""The global optimum of a convex program, from Clarabel."""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

from gridtoll.models.solvers.clock import Pulse, check_time
from gridtoll.models.solvers.interrupts import interruptible
from gridtoll.models.solvers.program import Program, Solution
from gridtoll.models.support.arrays import Floats, Ints

_STATUS = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
}


@dataclass(frozen=True)
class Ball:
    """|scale * (x[variables] - centre)| <= radius."""

    variables: Ints
    scale: Floats
    centre: Floats
    radius: float


def solve_convex(program: Program, ball: Ball | None = None, tolerance: float = 1e-10) -> Solution:
    """Products may stand in the objective only."""
    size, rows, products = len(program.lower), len(program.row_lower), program.products
    assert (products.row < 0).all()
    half = sp.csc_array((products.factor, (products.first, products.second)), shape=(size, size))
    cost, matrix = program.linear_parts()
    identity = sp.eye_array(size, format="csr")
    matrix = sp.vstack([matrix, identity], format="csr")
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    blocks = [matrix[equal], matrix[below], -matrix[above]]
    limits = [upper[equal], upper[below], -lower[above]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())]
    if ball is not None:
        blocks += [sp.csr_array((1, size)), sp.diags_array(ball.scale) @ identity[ball.variables]]
        limits += [np.array([ball.radius]), ball.scale * ball.centre]
        cones.append(clarabel.SecondOrderConeT(len(ball.variables) + 1))

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = tolerance < 1e-7
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    # "Almost solved" must still be good enough to publish.
    settings.reduced_tol_feas = max(1e-7, 10 * tolerance)
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas
    solver = clarabel.DefaultSolver(
        sp.csc_matrix(sp.triu(half + half.T)), cost, sp.csc_matrix(sp.vstack(blocks)),
        np.concatenate(limits), cones, settings,
    )  # fmt: skip
    pulse = Pulse("convex program")
    with interruptible() as interrupted:
        solver.set_termination_callback(lambda _: interrupted() or pulse.out_of_time())
        solved = solver.solve()
    if str(solved.status) not in _STATUS:
        check_time()

    parts = np.split(np.array(solved.z), np.cumsum([equal.sum(), below.sum(), above.sum()]))
    dual = np.zeros(len(lower))
    dual[equal], dual[below] = parts[0], parts[1]
    dual[above] -= parts[2]
    status = _STATUS.get(str(solved.status), str(solved.status))
    return Solution(status, np.array(solved.x), dual[:rows], solved.obj_val)
