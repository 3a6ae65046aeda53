"""Least variance among the tariffs of least range: the paper's (31)-(39), by column generation."""

import time
from dataclasses import dataclass

import numpy as np

from gridtoll.models.methods.btta.lower_level import Face
from gridtoll.models.methods.btta.users import Exchanges, Users, best_pairs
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


def _generated(start: Exchanges, face: Face, deadline: float) -> tuple[Exchanges, Doubt | None]:
    users = start.users
    small = face.pairs.sum() <= _ALL_PAIRS_UP_TO
    pairs = np.union1d(start.pairs, np.flatnonzero(face.pairs)) if small else start.pairs
    # Rough solves are quick, and their central multipliers steady the choice of columns.
    tolerance, last = _FINEST if small else 1e-3, np.inf
    while True:
        solution = _restricted(users, face, pairs, tolerance)
        y = np.nan_to_num(solution.x[: len(pairs)])
        if not solution.optimal:
            doubt = Doubt(BREAKDOWN, f"Clarabel stopped early ({solution.status})")
            return Exchanges(users, pairs, y), doubt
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
        if tolerance == _FINEST and not new.size:
            return Exchanges(users, pairs, y), None
        if time.monotonic() > deadline:
            part = min(gap / max(solution.objective, 1e-9) + tolerance, 1.0)
            doubt = Doubt(TIME_LIMIT, f"time ran out with up to {part:.2%} of it to gain")
            return Exchanges(users, pairs, y), doubt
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


def least_variance(start: Exchanges, face: Face, deadline: float) -> tuple[Exchanges, Doubt | None]:
    """An interior-point solution is dense and slightly infeasible, so a last LP finds the vertex
    with the same tariffs, whose sums and bounds are exact."""
    found, doubt = _generated(start, face, deadline)
    report("exchanges")
    pairs = np.union1d(found.pairs[found.y > _LP_TOLERANCE], start.pairs)
    exact = _nearest(start.users, face, pairs, found.tariffs)
    if exact is None or exact.tariffs.var() > start.tariffs.var() + 1e-9:
        same = np.abs(start.tariffs - found.tariffs).max() < 1e-5
        return start, doubt or (
            None if same else Doubt(BREAKDOWN, "HiGHS found no exchanges for it")
        )
    return exact, doubt
