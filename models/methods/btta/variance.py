"""Least variance among the tariffs of least range: the paper's (31)-(39).

Two solvers stand behind each other. Neither is believed: exchanges count as the least only when
a bound from duality, over all pairs, comes close enough to them.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from gridtoll.models.methods.btta.band import Attempt, Band, spread
from gridtoll.models.methods.btta.lower_level import Face
from gridtoll.models.methods.btta.pair_search import follow_path, likely_vertex
from gridtoll.models.methods.btta.users import Exchanges, Users, best_pairs
from gridtoll.models.solvers.clock import OutOfTimeError, finishing_by
from gridtoll.models.solvers.convex import solve_convex
from gridtoll.models.solvers.highs import solve_linear
from gridtoll.models.solvers.program import (
    BREAKDOWN,
    OBJECTIVE,
    TIME_LIMIT,
    CutShort,
    Program,
    Solution,
)
from gridtoll.models.support.arrays import Floats, Ints
from gridtoll.models.support.batches import report

_ALL_PAIRS_UP_TO = 6000
_NEW_PER_USER = 4
_FINEST = 1e-12
_LP_TOLERANCE = 1e-9
_SAME_TARIFF = 1e-6
_CERTIFIED, _CERTIFIED_IF_STEEP = 1e-7, 1e-4
"""The duality gap, in parts of the variance, up to which it is called the least."""


@dataclass(frozen=True)
class Doubt:
    """Why the variance may not be the least."""

    cut_short: CutShort
    words: str

    def __str__(self) -> str:
        return self.words


def _on_face(users: Users, face: Face, pairs: Ints, slack: float = 0.0) -> tuple[Program, Ints]:
    """(32)-(33) and (35)-(39). The pairs' variables come first. Also returns the tariffs'."""
    program, count = Program(), users.count
    y, tariff = program.variables(len(pairs), 0), program.variables(count)
    rows = program.equations(2 * count, users.right_side)
    program.add_matrix(rows, y, users.columns(pairs))
    program.add(rows[count:], tariff)
    for sign, limits, tight in (1, face.z_range, face.at_z), (-1, face.w_range, face.at_w):
        inside = program.rows(count, np.where(tight, -slack, -np.inf), slack)
        program.add(inside, tariff, sign)
        program.add(inside, program.variables(1, *limits), -sign)
    return program, tariff


def _restricted(users: Users, face: Face, pairs: Ints, tolerance: float) -> Solution:
    program, tariff = _on_face(users, face, pairs)
    deviation, about_mean = program.variables(len(tariff)), program.equations(len(tariff))
    for variables, sign in (deviation, 1), (program.variables(1), 1), (tariff, -1):
        program.add(about_mean, variables, sign)
    program.add_product(OBJECTIVE, deviation, deviation)  # (31); its optimum gives m of (34)
    # A face with no interior can stall the method at one tolerance and not at the next.
    for attempt in dict.fromkeys((tolerance, _FINEST, 1e-9, 1e-7)):
        if (solution := solve_convex(program, tolerance=attempt)).optimal:
            break
    return solution


def _generated(band: Band, start: Exchanges, face: Face, deadline: float) -> Attempt:
    """Clarabel, over all pairs if they are few, and else over more of them in each round."""
    users = start.users
    small = face.pairs.sum() <= _ALL_PAIRS_UP_TO
    pairs = np.union1d(start.pairs, np.flatnonzero(face.pairs)) if small else start.pairs
    # Rough solves are quick, and their central multipliers steady the choice of columns.
    tolerance, last = _FINEST if small else 1e-3, np.inf
    while True:
        solution = _restricted(users, face, pairs, tolerance)
        y = np.nan_to_num(solution.x[: len(pairs)])
        if not solution.optimal:
            return Attempt(None, 0.0)
        cost = users.reduced_costs(solution.dual)
        inside = cost.ravel()[pairs]
        cost.ravel()[pairs] = np.inf
        cost[~face.pairs] = np.inf
        # Each generator's factors sum to 1, so its best pair bounds what it can still gain.
        gap = -np.minimum(cost / users.of_output, 0).min(axis=1).sum()
        report(
            f"tariff variance, {len(pairs):,} pairs, gap {gap / max(solution.objective, 1e-9):.1e}"
        )
        new = best_pairs(cost, -1e-9, _NEW_PER_USER)
        done = tolerance == _FINEST and not new.size
        if done or time.monotonic() > deadline:
            found = Exchanges(users, pairs, y)
            dual = solution.dual[: 2 * users.count] / 2
            bound = band.least_possible(dual, found.tariffs)
            # Its solution is dense and slightly infeasible. A vertex has exact sums and bounds.
            report("exchanges")
            used = np.union1d(pairs[y > _LP_TOLERANCE], start.pairs)
            vertex = _nearest(users, face, used, found.tariffs)
            return Attempt(vertex, bound, not done, np.abs(dual).max())
        # Columns leave only while the objective falls, which rules out cycling.
        if solution.objective < last * (1 - 1e-7):
            pairs = np.union1d(pairs[y > inside], start.pairs)
        pairs, last = np.union1d(pairs, new), min(last, solution.objective)
        per_user = gap / users.count
        tolerance = _FINEST if per_user < 1e-6 else min(tolerance, per_user / 100)


def _nearest(users: Users, face: Face, pairs: Ints, target: Floats) -> Exchanges | None:
    for slack in 0.0, _LP_TOLERANCE, 100 * _LP_TOLERANCE:
        program, tariff = _on_face(users, face, pairs, slack)
        rows = program.equations(len(tariff), target)
        program.add(rows, tariff)
        for sign in 1, -1:
            miss = program.variables(len(tariff), 0)
            program.add(rows, miss, sign)
            program.add(OBJECTIVE, miss)
        if (solution := solve_linear(program, _LP_TOLERANCE)).optimal:
            y = solution.x[: len(pairs)]
            return Exchanges(users, pairs[y > 0], y[y > 0])
    return None


def _pinned(band: Band, start: Exchanges, face: Face, deadline: float) -> Attempt:
    """Clarabel with z and w held to the band. The face implies the least range, but where the
    bounds barely admit the dispatch, a solver's tolerance can widen that range a long way."""
    width, least, most = np.ptp(start.tariffs), band.lower[-1], band.upper[-1]
    held = replace(face, w_range=(least, most), z_range=(least + width, most + width))
    return _generated(band, start, held, deadline)


def _certified(exchanges: Exchanges, attempt: Attempt) -> bool:
    """Where the bounds barely admit the dispatch, the rows' own tolerance is worth more."""
    reached = spread(exchanges.tariffs)
    blur = min(_LP_TOLERANCE * attempt.steepness, _CERTIFIED_IF_STEEP * reached)
    return reached - attempt.least_possible <= max(_CERTIFIED * reached, blur, _LP_TOLERANCE)


def _followed(band: Band, start: Exchanges, face: Face, deadline: float) -> Attempt:
    """Our own interior-point method. Its exchanges stand if no vertex matches them in time."""
    attempt = follow_path(band, start, deadline)
    if (found := attempt.exchanges) is None or attempt.timed_out:
        return attempt
    pairs = np.union1d(likely_vertex(band, found, deadline), start.pairs)
    report("exchanges")
    try:
        with finishing_by(deadline):
            vertex = _nearest(band.users, face, pairs, found.tariffs)
    except OutOfTimeError:
        return replace(attempt, timed_out=True)
    if vertex is None or np.abs(vertex.tariffs - found.tariffs).max() > _SAME_TARIFF:
        return attempt
    return replace(attempt, exchanges=vertex) if _certified(vertex, attempt) else attempt


def least_variance(start: Exchanges, face: Face, deadline: float) -> tuple[Exchanges, Doubt | None]:
    """`start` has the least range, and stands if nothing better is found."""
    if np.ptp(start.tariffs) <= _LP_TOLERANCE:
        return start, None
    band, best, bound, timed_out = Band.of(start, face), start, 0.0, False
    small = face.pairs.sum() <= _ALL_PAIRS_UP_TO
    for solver in (_generated, _pinned, _followed) if small else (_followed, _pinned):
        # BLAS rounds differently on more threads, and that would choose other exchanges.
        with threadpool_limits(1, "blas"):
            attempt = solver(band, start, face, deadline)
        bound, timed_out = max(bound, attempt.least_possible), attempt.timed_out
        if (found := attempt.exchanges) and found.tariffs.var() <= best.tariffs.var() + 1e-9:
            best = found
        if timed_out:  # Even with the least variance, the clock then chose the exchanges.
            break
        if _certified(best, replace(attempt, least_possible=bound)):
            return best, None
    part = f"with up to {100 * max(1 - bound / spread(best.tariffs), 0):.3g}% of it to gain"
    if timed_out:
        return best, Doubt(TIME_LIMIT, f"time ran out {part}")
    return best, Doubt(BREAKDOWN, f"both solvers stopped early, {part}")
