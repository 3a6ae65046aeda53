"""Finds the pairs that the range LP will use, where the simplex method would take minutes.

On some grids a thousand users share the bounds, and the simplex brings them there a round at a
time. An interior-point path moves them all at once. It only advises: the simplex starts from its
guess at a basis, and proves the optimum as it always does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError
from threadpoolctl import threadpool_limits

from gridtoll.models.methods.btta.normal import NormalEquations
from gridtoll.models.methods.btta.users import Users
from gridtoll.models.solvers.clock import check_time
from gridtoll.models.support.arrays import Floats, Ints, Mask
from gridtoll.models.support.batches import report

_MOST_STEPS, _PARTNERS = 120, 3
_GAP, _NEARLY_THERE = 1e-6, 1e-5
_DWINDLED, _MAY_BE_USED = 1e-3, 1e-2
_FEE, _THIN, _AFRESH = 1e-7, 1e-7, 1e-2
_PROXIMAL = 1e-9
_TO_BOUNDARY, _LEAST_CENTRING = 0.98, 0.1
_ENTRY_Y, _START = 0.1, 0.9


@dataclass(frozen=True)
class Advice:
    pairs: Ints
    """Those that an optimum may use."""
    basic: Mask
    """A guess at a basis: which tariffs are clear of z, which of w, and which pairs are used."""


class _Path:
    """`room` holds all that must stay positive, and `price` its multipliers: how far each tariff
    is below z and above w; how far z and w are above and below their limits; and the pairs' y."""

    def __init__(self, users: Users, pairs: Ints, cost: Floats, limits: Floats) -> None:
        self.users, self.pairs, self.cost, count = users, pairs, cost, users.count
        self.fee: Floats | float = 0.0
        self.first_pair, self.columns = 2 * count + 4, users.columns(pairs)
        # z starts high and w low, so that there is room between them.
        part = np.array([_START, 1 - _START])
        box = limits @ [-1, 1]
        self.ends = limits[:, 0] + part * box
        g, d = users.ends(pairs)
        sold, bought = users.of_output[g, d], users.of_demand[g, d]
        crowd = np.maximum(np.bincount(g, sold)[g] * sold, np.bincount(d, bought)[d] * bought)
        band = self.ends @ [0.5, -0.5]
        self.room = np.concatenate(
            [np.full(2 * count, band), part * box, (1 - part) * box, 1 / crowd.clip(1)]
        )
        self.price, self.dual = band / count / self.room, np.zeros(2 * count)

    @property
    def y(self) -> Floats:
        return self.room[self.first_pair :]

    @property
    def gap(self) -> float:
        return float(self.room @ self.price)

    @property
    def mu(self) -> float:
        return self.gap / len(self.room)

    @property
    def slackness(self) -> Floats:
        """The larger, the likelier to be above 0 at the end."""
        return self.room / self.price

    def _parts(self, values: Floats) -> list[Floats]:
        count = self.users.count
        return np.split(values, [count, 2 * count, 2 * count + 2, self.first_pair])

    @property
    def residual(self) -> Floats:
        below_z, *_, y = self._parts(self.room)
        residual: Floats = self.users.right_side - self.columns @ y
        residual[self.users.count :] -= self.ends[0] - below_z
        return residual

    def move_near(self, other: "_Path", used: Mask) -> None:
        """To a path that has ended, whose `used` pairs are this one's."""
        kept, part = np.append(np.ones(self.first_pair, bool), used), 1 - _AFRESH
        self.room += part * (other.room[kept] - self.room)
        self.price += part * (other.price[kept] - self.price)
        self.ends += part * (other.ends - self.ends)
        self.dual += part * (other.dual - self.dual)

    def step(self) -> None:
        """Mehrotra's predictor and corrector. z and w border the normal equations."""
        room, price, count, residual = self.room, self.price, self.users.count, self.residual
        at_z, at_w, at_low, at_high, at_y = self._parts(stiffness := price / room)
        of_pairs, of_tariffs = 1 / (at_y + _PROXIMAL), 1 / (at_z + at_w)
        normal = NormalEquations(self.users, self.pairs, of_pairs, of_tariffs)
        follows = np.array([at_z, at_w]) * of_tariffs
        through = np.array([normal.solve(np.append(np.zeros(count), row)) for row in follows])
        corner = at_z @ follows[1] * np.array([[1, -1], [-1, 1]]) + np.diag(at_low + at_high)
        corner += follows @ through[:, count:].T

        def towards(products: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            to_z, to_w, to_low, to_high, to_y = self._parts(aimed := products / room)
            y = of_pairs * (to_y - self.fee - self.dual @ self.columns)
            pull = to_w - to_z - self.dual[count:]
            dual = normal.solve(
                self.columns @ y - residual + np.append(np.zeros(count), of_tariffs * pull)
            )
            force = np.array([to_z.sum(), -to_w.sum()]) + to_low - to_high - self.cost
            ends = np.linalg.solve(corner, force + follows @ (pull - dual[count:]))
            dual += ends @ through
            tariffs = of_tariffs * (pull - dual[count:]) + ends @ follows
            y -= of_pairs * (dual @ self.columns)
            moved = np.concatenate([ends[0] - tariffs, tariffs - ends[1], ends, -ends, y])
            return moved, aimed - price - stiffness * moved, dual, ends

        def length(values: Floats, change: Floats) -> float:
            return _TO_BOUNDARY / max(float((-change / values).max()), _TO_BOUNDARY)

        moved, repriced, *_ = towards(np.zeros(len(room)))
        primal, dual = length(room, moved), length(price, repriced)
        left = (room + primal * moved) @ (price + dual * repriced) / (room @ price)
        centring = min(max(left**3, _LEAST_CENTRING), 1.0)
        moved, repriced, multipliers, ends = towards(
            centring * self.mu - primal * dual * moved * repriced
        )
        primal, dual = length(room, moved), length(price, repriced)
        self.room, self.ends = room + primal * moved, self.ends + primal * ends
        self.price, self.dual = price + dual * repriced, self.dual + dual * multipliers

    def renew(self, lasting: Ints) -> float:
        """Takes in each user's cheapest pair, and returns what those pairs promise in all. Pairs
        that have dwindled leave, unless they are `lasting`."""
        users, mu = self.users, self.mu
        new, cost = users.cheapest_pairs(self.dual, self.pairs, below=-mu)
        gain, (g, d) = -cost, users.ends(new)
        # As well centred as the others, and too small to swamp either of its ends.
        y = mu / np.maximum(gain, mu / _ENTRY_Y)
        sold, bought = users.of_output[g, d] * y, users.of_demand[g, d] * y
        y /= (np.maximum(np.bincount(g, sold)[g], np.bincount(d, bought)[d]) / _ENTRY_Y).clip(1)
        stay = (self.y > _DWINDLED) | np.isin(self.pairs, lasting) | (self.gap < _NEARLY_THERE)
        kept = np.append(np.ones(self.first_pair, bool), stay)
        self.pairs = np.append(self.pairs[stay], new)
        self.room, self.price = np.append(self.room[kept], y), np.append(self.price[kept], mu / y)
        self.columns = users.columns(self.pairs)
        return float(gain.sum())


def _steps(path: _Path, most: int) -> Iterator[int]:
    for step in range(most):
        check_time()
        report(f"tariff range, step {step}, {len(path.pairs):,} pairs")
        try:
            path.step()
        except LinAlgError:
            return
        yield step


def _optimal_pairs(path: _Path, known: Ints) -> Mask:
    renewing = True
    for step in _steps(path, _MOST_STEPS):
        # New pairs upset the sums, so the last steps take in none.
        if renewing:
            renewing = step < 2 or path.gap + path.renew(known) > _GAP
        elif np.abs(path.residual).max() < _GAP or path.mu < _GAP**2:
            break
    return path.slackness[path.first_pair :] > _MAY_BE_USED


def scouted(users: Users, known: Ints, cost: Floats, limits: Floats) -> Advice:
    """For the least `cost` @ (z, w), from `known` pairs that hold a solution. `limits` has the
    least and most z, and then the same for w."""
    random = np.random.default_rng(0)
    drawn = (users.drawn_pairs(random) for _ in range(_PARTNERS))
    pairs = np.unique(np.concatenate([known, *drawn]))
    path = _Path(users, pairs[users.connected.ravel()[pairs]], cost, limits)
    # BLAS rounds differently on more threads, and that would choose other exchanges.
    with threadpool_limits(1, "blas"):
        used = _optimal_pairs(path, known)
        # The path ends amid many optima. A small fee, most for the least used pairs, picks one.
        vertex = _Path(users, path.pairs[used], cost, limits)
        vertex.fee = _FEE * (1 - np.log(path.y[used]))
        vertex.move_near(path, used)
        for _ in _steps(vertex, _MOST_STEPS):
            if vertex.mu < _FEE * _THIN:
                break
    slackness = np.delete(vertex.slackness, np.arange(2 * users.count, vertex.first_pair))
    # One for each of the LP's rows, but for the tariffs, z, w and each island's repeated sum.
    size = 3 * users.count - 2 - len(np.unique(users.demand_island))
    return Advice(vertex.pairs, np.argsort(-slackness, kind="stable").argsort() < size)
