"""Least variance on a large grid: one interior-point path, which takes in pairs as it goes."""

from dataclasses import replace
from time import monotonic

import numpy as np
from scipy.linalg import LinAlgError

from gridtoll.models.methods.btta.band import Attempt, Band, spread
from gridtoll.models.methods.btta.interior import Path
from gridtoll.models.methods.btta.users import Exchanges
from gridtoll.models.support.arrays import Floats, Ints
from gridtoll.models.support.batches import report

FEASIBLE = 1e-9
_DUST = 1e-12
_MOST_STEPS, _THINNING_STEPS, _CLOSING_STEPS = 500, 40, 30
_PARTNERS = 5
_ENTRY_Y, _ENTRY_SHARE = 0.2, 0.5
_SLACK, _GAP = 1e-11, 1e-9
"""Where the path ends, in parts of the objective: its own gap, and that over all pairs."""
_GOOD_STRIDE = 0.3
_PATIENCE = 25
"""Steps at the path's end after which the gap is taken to be as small as rounding lets it."""
_FEE, _THIN = 1e-4, 1e-6
_PER_USER = 2.5
"""A vertex has at most 2 pairs for each user."""


def _first_path(band: Band, start: Exchanges) -> Path:
    """Over the extreme plans and, to give it an interior, a few partners drawn by their MW."""
    users, random = band.users, np.random.default_rng(0)
    sellers, buyers = band.allowed.shape

    def drawn(mw: Floats, takers: int) -> Ints:
        return np.searchsorted(mw.cumsum(), mw.cumsum()[-1] * random.random((_PARTNERS, takers)))

    pairs = np.concatenate(
        [
            start.pairs,
            users.corner_pairs(),
            (np.arange(sellers) * buyers + drawn(users.demand, sellers)).ravel(),
            (drawn(users.p, buyers) * buyers + np.arange(buyers)).ravel(),
        ]
    )
    pairs = np.unique(pairs[band.allowed.ravel()[pairs]])
    g, d = users.ends(pairs)
    sold, bought = users.of_output[g, d], users.of_demand[g, d]
    crowd = np.maximum(np.bincount(g, sold)[g] * sold, np.bincount(d, bought)[d] * bought)
    return Path(band, pairs, 1 / crowd.clip(1), 10 * np.ptp(start.tariffs) ** 2)


def _take_in(path: Path, outside: Floats, worth: float) -> None:
    """Each user's cheapest pair, at a y that swamps neither of its ends. Overwrites `outside`.

    None ever leaves: even an unused pair holds the multipliers in place.
    """
    users, (sellers, buyers) = path.band.users, outside.shape
    outside.ravel()[path.pairs] = 0.0
    new = np.union1d(
        np.arange(sellers) * buyers + outside.argmin(axis=1),
        (outside == outside.min(axis=0)).argmax(axis=0) * buyers + np.arange(buyers),
    )
    new = new[outside.ravel()[new] < 0]
    if -outside.ravel()[new].sum() < worth:
        return
    y = path.mu / np.maximum(-outside.ravel()[new], path.mu / _ENTRY_Y)
    g, d = users.ends(new)
    sold, bought = users.of_output[g, d] * y, users.of_demand[g, d] * y
    taken = np.maximum(np.bincount(g, sold)[g], np.bincount(d, bought)[d])
    path.add(new, y / (taken / _ENTRY_SHARE).clip(1))


def _within(band: Band, path: Path) -> Exchanges | None:
    exchanges = path.exchanges(above=_DUST)
    return exchanges if band.violation(exchanges) <= FEASIBLE else None


def follow_path(band: Band, start: Exchanges, deadline: float) -> Attempt:
    """Near the deadline no more pairs enter, so that the last steps reach feasible exchanges."""
    path, best, bound, late, idle = _first_path(band, start), None, 0.0, False, 0
    begun = monotonic()
    for step in range(_MOST_STEPS):
        cost, size = band.reduced_costs(path.dual), spread(path.tariffs)
        bound = max(bound, band.least_possible(path.dual, path.tariffs, cost))
        gap = abs(size - bound) / size
        report(f"tariff variance, step {step}, {len(path.pairs):,} pairs, gap {gap:.0e}")
        if found := _within(band, path):
            best = min(found, best or found, key=lambda each: spread(each.tariffs))
        near = path.slack < 10 * _SLACK * size
        idle += near and best is not None
        if idle > _PATIENCE or (near and found and (late or gap < _GAP)):
            break
        now = monotonic()
        late = late or now + _CLOSING_STEPS * (now - begun) / (step + 1) > deadline
        if now > deadline:
            break
        # New pairs add to the residual, so they wait while the steps do little against it.
        if step > 1 and path.stride > _GOOD_STRIDE and not late:
            _take_in(path, cost, worth=_GAP / 10 * size)
        try:
            path.step(least_slack=_SLACK * size)
        except LinAlgError:
            break
    return Attempt(best, bound, late, np.abs(path.dual).max())


def likely_vertex(band: Band, exchanges: Exchanges, deadline: float) -> Ints:
    """Few pairs that can give nearly the same tariffs: those that an LP keeps, which holds the
    tariffs and charges most for the smallest pairs. It spares HiGHS most of its work.
    """
    users, used = band.users, exchanges.y > FEASIBLE
    exchanges = Exchanges(users, exchanges.pairs[used], exchanges.y[used])
    tariffs = np.append(exchanges.tariffs, 0.0)
    right_side = users.columns(exchanges.pairs) @ exchanges.y
    right_side[users.count :] += exchanges.tariffs
    held = replace(band, right_side=right_side, lower=tariffs, upper=tariffs)
    path = Path(held, exchanges.pairs, exchanges.y + 0.01, _FEE / 10, -_FEE * np.log(exchanges.y))
    for step in range(_THINNING_STEPS):
        if path.mu < _THIN * _FEE or monotonic() > deadline:
            break
        report(f"exchanges, step {step}, {len(exchanges.pairs):,} pairs")
        try:
            path.step(least_slack=0.0)
        except LinAlgError:
            break
    return path.pairs[np.argsort(path.pair_price / path.y)[: int(_PER_USER * users.count)]]
