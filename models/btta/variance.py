"""Least variance among the tariffs of least range: a QP, by column generation."""

import time

import numpy as np

from gridtoll.models.arrays import Ints
from gridtoll.models.batches import report
from gridtoll.models.btta.spread import Face
from gridtoll.models.btta.traders import Exchanges, Traders, best_pairs
from gridtoll.models.errors import NoSolutionError
from gridtoll.models.solvers.convex import solve_convex
from gridtoll.models.solvers.program import OBJECTIVE, Program, Solution

_ALL_PAIRS_UP_TO = 6000
_NEW_PER_USER = 4
_FINEST = 1e-12


def _restricted(traders: Traders, face: Face, pairs: Ints, tolerance: float) -> Solution:
    program, count = Program(), traders.count
    y = program.variables(len(pairs), 0)
    rows = program.equations(2 * count, traders.right_side)
    program.add_matrix(rows, y, traders.columns(pairs))
    # Each tariff is the mean plus its deviation, so that the objective is a plain sum of squares.
    deviation, mean = program.variables(count), program.variables(1)
    z, w = program.variables(1, *face.z_range), program.variables(1, *face.w_range)
    under_z = program.rows(count, np.where(face.at_z, 0, -np.inf), 0)
    over_w = program.rows(count, 0, np.where(face.at_w, 0, np.inf))
    for with_tariff in rows[count:], under_z, over_w:
        program.add(with_tariff, deviation)
        program.add(with_tariff, mean)
    program.add(under_z, z, -1)
    program.add(over_w, w, -1)
    program.add_product(OBJECTIVE, deviation, deviation)
    return solve_convex(program, tolerance=tolerance)


def least_variance(start: Exchanges, face: Face, deadline: float) -> tuple[Exchanges, float]:
    """The exchanges, and by how much their variance may exceed the least if time ran out."""
    traders = start.traders
    small = face.pairs.sum() <= _ALL_PAIRS_UP_TO
    pairs = np.union1d(start.pairs, np.flatnonzero(face.pairs)) if small else start.pairs
    # Rough solves are quick, and their central multipliers steady the choice of columns.
    tolerance, last = _FINEST if small else 1e-3, np.inf
    while True:
        solution = _restricted(traders, face, pairs, tolerance)
        if not solution.optimal and tolerance > _FINEST:
            solution = _restricted(traders, face, pairs, tolerance := _FINEST)
        if not solution.optimal:
            raise NoSolutionError(
                f"Clarabel could not find the least variance ({solution.status})."
            )
        y = solution.x[: len(pairs)]
        cost = traders.reduced_costs(solution.dual)
        inside = cost.ravel()[pairs]
        cost.ravel()[pairs] = np.inf
        cost[~face.pairs] = np.inf
        # Each generator's factors sum to 1, so its best pair bounds what it can still gain.
        gap = -np.minimum(cost / traders.of_output, 0).min(axis=1).sum() / (traders.count - 1)
        report(f"tariff variance, {len(pairs):,} pairs, gap {gap:.1e}")
        new = best_pairs(cost, -1e-9, _NEW_PER_USER)
        late = time.monotonic() > deadline
        if tolerance == _FINEST and (late or not new.size):
            return Exchanges(traders, pairs, y).cleaned(), float(gap) if new.size else 0.0
        # Columns leave only while the objective falls, which rules out cycling.
        if solution.objective < last * (1 - 1e-7):
            pairs = np.union1d(pairs[y > inside], start.pairs)
        pairs, last = np.union1d(pairs, new), min(last, solution.objective)
        tolerance = _FINEST if late or gap < 1e-6 else min(tolerance, gap / 100)
