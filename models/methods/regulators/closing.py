"""Closing: the one amount, added to every tariff, with which a side pays its revenue."""

import numpy as np

from gridtoll.models.support.arrays import Floats


def stamp(signal: Floats, mw: Floats, revenue: float) -> float:
    """The k for which sum mw (signal + k) is the revenue."""
    return float((revenue - mw @ signal) / mw.sum())


def floored_stamp(signal: Floats, mw: Floats, revenue: float, floor: float) -> float:
    """The k for which sum mw max(floor, signal + k) is the revenue.

    The caller sees to it that the floor alone collects no more than that.
    """
    # Each k below closes the side if just the n highest signals clear the floor. Any wrong n
    # counts less than is really collected, and so asks for more.
    order = np.argsort(-signal[mw > 0], kind="stable")
    signal, mw = signal[mw > 0][order], mw[mw > 0][order]
    above_floor = revenue - floor * mw.sum()
    return float(floor + ((above_floor - np.cumsum(mw * signal)) / np.cumsum(mw)).min())
