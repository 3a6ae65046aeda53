"""A primal-dual interior-point method for a `Band`, which can take in pairs between steps."""

import numpy as np

from gridtoll.models.methods.btta.band import Band
from gridtoll.models.methods.btta.normal import NormalEquations
from gridtoll.models.methods.btta.users import Exchanges
from gridtoll.models.support.arrays import Floats, Ints

_PROXIMAL = 1e-11, 1e-6
"""Caps a pair's weight in the normal equations. More makes steps shorter but more exact, and
moves no optimum."""
_EXACT = 1e-10
_TO_BOUNDARY = 0.99
_LEAST_CENTRING = 0.02
_CORRECTORS, _USERS_PER_CORRECTOR = 2, 400
"""The dearer the factor, the more correctors it pays to get from it."""
_SHORT = 0.1

Direction = tuple[Floats, Floats, Floats]


def _reach(values: Floats, change: Floats) -> float:
    """The longest step that keeps `values` positive."""
    return 1 / max(float((-change / values).max()), 1e-9)


class Path:
    """Minimises the band's objective plus `cost @ y`.

    `room` holds all that must stay positive: how far each free height, and w, lies above its lower
    limit; how far below its upper limit; and the pairs' y. `price` holds their multipliers.
    """

    def __init__(
        self, band: Band, pairs: Ints, y: Floats, mu: float, cost: Floats | None = None
    ) -> None:
        self.band, self.pairs = band, pairs
        self.cost = np.zeros(len(pairs)) if cost is None else cost
        self.free = np.flatnonzero(band.upper > band.lower)
        self.width = (band.upper - band.lower)[self.free]
        self.first_pair = 2 * len(self.free)
        self.room = np.concatenate([self.width / 2, self.width / 2, y])
        self.price = mu / self.room
        self.proximal = _PROXIMAL[0]
        self.stride = 0.0
        """The part of the residual that the last step removed."""
        self.dual = np.zeros(2 * band.users.count)
        self.columns = band.users.columns(pairs)

    @property
    def y(self) -> Floats:
        return self.room[self.first_pair :]

    @property
    def pair_price(self) -> Floats:
        return self.price[self.first_pair :]

    @property
    def slack(self) -> float:
        """The duality gap over its own pairs, were it feasible."""
        return float(self.room @ self.price)

    @property
    def mu(self) -> float:
        return self.slack / len(self.room)

    @property
    def tariffs(self) -> Floats:
        """As variables. The exchanges give the same once the residual is 0."""
        values = self.band.lower.copy()
        values[self.free] += self.room[: len(self.free)]
        return values[:-1] + values[-1]

    @property
    def residual(self) -> Floats:
        residual: Floats = self.band.right_side - self.columns @ self.y
        residual[self.band.users.count :] -= self.tariffs
        return residual

    def exchanges(self, above: float) -> Exchanges:
        order = np.argsort(self.pairs)
        order = order[self.y[order] > above]
        return Exchanges(self.band.users, self.pairs[order], self.y[order])

    def add(self, new: Ints, y: Floats) -> None:
        """New pairs enter as well centred as the others. The next steps restore feasibility."""
        self.pairs, self.cost = np.append(self.pairs, new), np.append(self.cost, np.zeros(len(new)))
        self.room, self.price = np.append(self.room, y), np.append(self.price, self.mu / y)
        self.columns = self.band.users.columns(self.pairs)

    def step(self, least_slack: float) -> None:
        """Mehrotra's predictor and corrector, then Gondzio's correctors for centrality."""
        newton, room, price = _Newton(self), self.room, self.price

        def lengths(direction: Direction, part: float = 1.0) -> tuple[float, float]:
            primal, dual = _reach(room, direction[0]), _reach(price, direction[1])
            return min(part * primal, 1.0), min(part * dual, 1.0)

        def products(direction: Direction, primal: float, dual: float) -> Floats:
            return (room + primal * direction[0]) * (price + dual * direction[1])

        affine = newton.towards(np.zeros(len(room)), passes=1)
        centring = (products(affine, *lengths(affine)).sum() / self.slack) ** 3
        mu = max(self.mu * min(max(centring, _LEAST_CENTRING), 1.0), least_slack / len(room))
        target = mu - affine[0] * affine[1]
        best = newton.towards(target)
        if min(lengths(best)) < _SHORT:
            # The predictor was cut short, and its second-order term can then mislead without end.
            target = max(mu, self.mu / 2) - affine[0] * affine[1] * np.prod(lengths(affine))
            best = newton.towards(target)
        for _ in range(_CORRECTORS + min(self.band.allowed.shape) // _USERS_PER_CORRECTOR):
            if (length := min(lengths(best))) > 0.9:
                break
            hoped = min(1.5 * length + 0.2, 1.0)
            reached = products(best, hoped, hoped)
            target = target + np.maximum(reached.clip(mu / 10, 10 * mu) - reached, -10 * mu)
            corrected = newton.towards(target)
            if min(lengths(corrected)) < 1.01 * length:
                break
            best = corrected
        primal, dual = lengths(best, _TO_BOUNDARY)
        if products(best, primal, dual).sum() > 2 * self.slack:
            primal = dual = min(primal, dual)
        self.stride = primal
        self.room, self.price = room + primal * best[0], price + dual * best[1]
        self.dual = self.dual + dual * best[2]
        error = np.abs(self.residual - (1 - primal) * newton.residual).max()
        inexact = error > max(primal * np.abs(newton.residual).max() / 10, _EXACT)
        self.proximal = float(np.clip(self.proximal * (10 if inexact else 0.5), *_PROXIMAL))


class _Newton:
    """The linearised optimality conditions at one point of a path.

    The heights' mean and w touch every tariff, so they border the normal equations.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.residual = path, path.residual
        count, free, tariffs = path.band.users.count, path.free, path.tariffs
        self.stiffness = path.price / path.room
        below, above = self.stiffness[: path.first_pair].reshape(2, -1)
        self.of_pairs = 1 / (self.stiffness[path.first_pair :] + path.proximal)
        barrier = np.full(count + 1, np.inf)
        barrier[free] = below + above
        self.of_heights = 1 / (1 + barrier[:-1])
        self.normal = NormalEquations(path.band.users, path.pairs, self.of_pairs, self.of_heights)

        w_moves = float(np.isfinite(barrier[-1]))
        self.of_w = barrier[-1] if w_moves else 1.0
        self.border = np.zeros((2, 2 * count))
        self.border[0, count:], self.border[1, count:] = self.of_heights, w_moves
        self.through = np.array([self.normal.solve(row) for row in self.border])
        corner = np.diag([(1 - self.of_heights).sum(), self.of_w])
        self.corner = np.linalg.inv(self.border @ self.through.T + corner)

        self.rows = path.columns.T
        self.pair_slope = path.cost + self.rows @ path.dual
        of_tariffs = path.dual[count:]
        self.slope = np.append(tariffs - tariffs.mean() + of_tariffs, of_tariffs.sum())[free]
        self.drift = path.width - path.room[: path.first_pair].reshape(2, -1).sum(axis=0)
        self.slope -= above * self.drift

    def towards(self, products: Floats, passes: int = 2) -> Direction:
        """The changes in room, price and dual that aim at these `products` of room and price.

        Each pass after the first solves for what rounding left over.
        """
        path, count = self.path, self.path.band.users.count
        aimed = products / path.room
        below, above = aimed[: path.first_pair].reshape(2, -1)
        pull = np.zeros(count + 1)
        pull[path.free] = below - above - self.slope
        y = self.of_pairs * (aimed[path.first_pair :] - self.pair_slope)
        height, dual, mean, w = self.of_heights * pull[:-1], np.zeros(2 * count), 0.0, 0.0
        for _ in range(passes):
            left = path.columns @ y - self.residual
            left[count:] += height + w
            change = self.normal.solve(left)
            ends = height.sum() - count * mean, pull[-1] - self.of_w * w - self.border[1] @ dual
            moved = self.corner @ (ends - self.border @ change)
            change += moved @ self.through
            y -= self.of_pairs * (self.rows @ change)
            height += self.of_heights * (moved[0] - change[count:])
            dual, mean, w = dual + change, mean + moved[0], w + moved[1]
        rise = np.append(height, w)[path.free]
        room = np.concatenate([rise, self.drift - rise, y])
        return room, aimed - path.price - self.stiffness * room, dual
