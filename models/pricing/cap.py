"""A cap on how far tariffs move from last year's, which still recovers the same total."""

import numpy as np

from gridtoll.models.support.arrays import Floats


def least_cap(tariff: Floats, previous: Floats, mw: Floats) -> float:
    """The total itself may have moved: no smaller cap can recover it."""
    moved, room = abs(mw @ (tariff - previous)), mw @ np.abs(previous)
    return float(moved / room) if room else np.inf if moved else 0.0


def capped(tariff: Floats, previous: Floats, mw: Floats, max_change: float) -> Floats:
    """The excess goes to the others as one amount per MW, each up to its own cap."""
    low, high = previous - max_change * np.abs(previous), previous + max_change * np.abs(previous)
    if ((low <= tariff) & (tariff <= high)).all():
        return tariff
    # What is recovered is piecewise linear in that amount, so it is inverted exactly.
    corners = np.concatenate([low - tariff, high - tariff])
    order = np.argsort(corners)
    slopes = np.concatenate([mw, -mw])[order].cumsum().clip(0)
    recovered = mw @ low + np.append(0, np.cumsum(slopes[:-1] * np.diff(corners[order])))
    return np.clip(tariff + np.interp(mw @ tariff, recovered, corners[order]), low, high)
