"""The paper's tariff allocation (TTA) model, (14)-(23), by column generation in warm HiGHS."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from gridtoll.models.methods.btta.scout import scouted
from gridtoll.models.methods.btta.users import Exchanges, Users, best_pairs
from gridtoll.models.solvers.highs import run, set_basis
from gridtoll.models.support.arrays import Floats, Ints, Mask, Sparse
from gridtoll.models.support.batches import report
from gridtoll.models.support.errors import SolverError

_PRICED = 1e-12
"""A true reduced cost can be as small as 1e-9, and pricing it as 0 would shift the tariffs."""
_COST_SCALE = 1e3
"""Lets HiGHS, whose finest tolerance is 1e-10, resolve `_PRICED`."""
_T = 2
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": 1},
    {"solver": "ipm"},
    {"dual_feasibility_tolerance": 1e-7},
    {"primal_feasibility_tolerance": 1e-8},
    {"primal_feasibility_tolerance": 1e-7},
    {"solver": "ipm"},
)
"""The warm start, then fresh ones: a badly scaled grid cannot meet the finest tolerances."""
_PIVOTS_PER_USER = 200
"""More than this in one solve is stalling."""
_PRICED_WHOLE = 1_000_000
"""Above this many pairs, pricing is most of a round, and takes one pair for each user."""
_PLAIN_ROUNDS, _PLAIN_PAIRS = 12, 20_000
"""A case with more pairs that needs more rounds takes the scout's advice."""
_USERS_PER_ROUND = 20
"""The scout's work grows with the cube of the smaller side, so a large one gets more rounds."""


@dataclass(frozen=True)
class Face:
    """The optima of (14), in place of (38)-(39): they use only `pairs`, with `at_*` tight."""

    pairs: Mask
    at_z: Mask
    at_w: Mask
    z_range: tuple[float, float]
    w_range: tuple[float, float]


class LowerLevel:
    """Variables: z, w, the excess t, the tariffs, the pairs. Rows: the users', then (15)-(20)."""

    def __init__(self, users: Users, pairs: Ints | None = None) -> None:
        self.users = users
        self.pairs: Ints = np.zeros(0, np.int64)
        count = users.count
        self._highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_iteration_limit", 10_000 + _PIVOTS_PER_USER * count)

        free = np.full(count, np.inf)
        lower = np.concatenate([users.right_side, -free, np.zeros(count), [-np.inf] * 3])
        upper = np.concatenate([users.right_side, np.zeros(count), free, [np.inf] * 3])
        nothing = np.zeros(0, np.int32)
        highs.addRows(len(lower), lower, upper, 0, nothing, nothing, np.zeros(0))
        self._z_max_row, self._w_min_row, self._range_row = range(4 * count, 4 * count + 3)
        eye, ones = sp.eye_array(count), np.ones((count, 1))
        blocks = [
            [sp.csr_array((count, 3)), None],
            [None, eye],
            [-ones * [1, 0, 0], eye],
            [-ones * [0, 1, 0], eye],
            [np.array([[1, 0, -1], [0, 1, 1], [1, -1, 0]]), None],
        ]
        self._add(sp.block_array(blocks, format="csc"), -np.inf)
        highs.changeColBounds(_T, 0.0, 0.0)
        self._add_pairs(np.union1d(users.corner_pairs(), self.pairs if pairs is None else pairs))
        self._bounds = -np.inf, np.inf

    def _add(self, columns: Sparse, lower: float) -> None:
        count = columns.shape[1]
        self._highs.addCols(
            count, np.zeros(count), np.full(count, lower), np.full(count, np.inf), columns.nnz,
            columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32), columns.data,
        )  # fmt: skip

    def _add_pairs(self, pairs: Ints) -> None:
        self._add(self.users.columns(pairs), 0.0)
        self.pairs = np.concatenate([self.pairs, pairs])

    def _run(self) -> None:
        highs = self._highs
        for attempt in _ATTEMPTS:
            for name, value in attempt.items():
                highs.setOptionValue(name, value)
            if attempt:
                highs.clearSolver()
            run(highs, "tariff range")
            highs.setOptionValue("solver", "simplex")
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                self._x = np.array(solution.col_value)
                self.dual = -np.array(solution.row_dual) / _COST_SCALE
                # New columns and new costs both leave the basis primal feasible.
                highs.setOptionValue("simplex_strategy", 4)
                return
        status = highs.modelStatusToString(highs.getModelStatus())
        raise SolverError(f"HiGHS could not solve for the tariff range ({status}).")

    def _minimise(self, z: float = 0, w: float = 0, t: float = 0, least: float = -np.inf) -> float:
        cost = np.array([z, w, t], dtype=float)
        self._highs.changeColsCost(3, np.arange(3, dtype=np.int32), _COST_SCALE * cost)
        rounds = 0
        plain = max(_PLAIN_ROUNDS, min(self.users.connected.shape) // _USERS_PER_ROUND)
        while True:
            self._run()
            value = float(cost @ self._x[:3])
            if value <= least:
                return value
            if not (new := self._entering()).size:
                return value
            report(f"tariff range, {len(self.pairs):,} pairs")
            if (rounds := rounds + 1) == plain and self.users.connected.size > _PLAIN_PAIRS:
                self._take_advice(cost)
            else:
                self._add_pairs(new)

    def _entering(self) -> Ints:
        if self.users.connected.size > _PRICED_WHOLE:
            return self.users.cheapest_pairs(self.dual, self.pairs, -_PRICED)[0]
        outside = self.users.reduced_costs(self.dual)
        outside.ravel()[self.pairs] = np.inf
        return best_pairs(outside, -_PRICED, 1)

    def _scouting(self, cost: Floats) -> tuple[Floats, Floats]:
        """The costs and limits of z and w that stand for this objective. No tariff is further
        from 0 than the signals are apart."""
        users, (w_min, z_max) = self.users, self._bounds
        wide = 1 + np.ptp(np.append(users.a_generator, users.a_demand))
        if not cost[_T]:
            return cost[:2], np.array([[-wide, min(z_max, wide)], [max(w_min, -wide), wide]])
        limits = np.array([[min(z_max, wide), 2 * wide], [-2 * wide, max(w_min, -wide)]])
        return np.array([1.0, -1.0]), limits

    def _take_advice(self, cost: Floats) -> None:
        count, tariffs = self.users.count, 3 + self.users.count
        known = np.union1d(self.exchanges.pairs, self.users.corner_pairs())
        advice = scouted(self.users, known, *self._scouting(cost))
        self._add_pairs(np.setdiff1d(advice.pairs, self.pairs))
        clear, used = np.split(advice.basic, [2 * count])
        rows = np.concatenate([np.zeros(2 * count, bool), clear, [True] * 3])
        basic = np.isin(self.pairs, advice.pairs[used])
        set_basis(self._highs, np.append(np.arange(tariffs) != _T, basic), rows)

    def excess(self, w_min: float, z_max: float) -> float:
        """How far the tariffs must leave the bounds (19)-(20). Later solves keep to that."""
        self._highs.changeRowBounds(self._z_max_row, -np.inf, z_max)
        self._highs.changeRowBounds(self._w_min_row, w_min, np.inf)
        self._highs.changeColBounds(_T, 0.0, np.inf)
        self._bounds = w_min, z_max
        excess = max(self._minimise(t=1, least=0.0), 0.0)
        self._highs.changeColBounds(_T, excess, excess)
        self._bounds = w_min - excess, z_max + excess
        return excess

    def least_range(self) -> float:
        return self._minimise(z=1, w=-1)

    def least_z(self) -> float:
        return self._minimise(z=1)

    def limit_range(self, most: float) -> None:
        self._highs.changeRowBounds(self._range_row, -np.inf, most)

    @property
    def exchanges(self) -> Exchanges:
        y: Floats = self._x[3 + self.users.count :]
        return Exchanges(self.users, self.pairs[y > 0], y[y > 0])

    @property
    def binding(self) -> Mask:
        """The users whose tariffs hold the last objective up."""
        count = self.users.count
        return (np.abs(self.dual[2 * count : 4 * count]) > _PRICED).reshape(2, count).any(axis=0)

    def face(self) -> Face:
        """After `least_range`: what complementary slackness with its duals leaves open."""
        count, (w_min, z_max) = self.users.count, self._bounds
        tight = np.abs(self.dual) > _PRICED
        return Face(
            self.users.reduced_costs(self.dual) <= _PRICED,
            at_z=tight[2 * count : 3 * count],
            at_w=tight[3 * count : 4 * count],
            z_range=(z_max if tight[self._z_max_row] else -np.inf, z_max),
            w_range=(w_min, w_min if tight[self._w_min_row] else np.inf),
        )
