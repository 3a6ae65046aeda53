"""The usage of a first MW that runs all year, at every bus.

It is too small to move a flow, but where a branch is idle it is that branch's whole flow.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.support.arrays import Floats, Ints, chunks, divide, sum_by
from gridtoll.models.support.options import Counterflow
from gridtoll.models.usage.base import NUMBERS_PER_BLOCK, Hourly, losses_per_mw

AtBuses = Callable[[State], Hourly]
"""A measure with a column for every bus."""


def _price(measure: AtBuses, rates: list[tuple[Counterflow, Floats]], state: State) -> Floats:
    hourly = measure(state)
    flowing = (hourly.flow_mw > 0)[:, None]
    # In an hour in which the whole grid stands still, the MW has nobody to trade with.
    alone = ~flowing & (np.abs(state.injection_mw).sum(axis=1) > 0)[:, None, None]
    asked = [(rule, rate * flowing) for rule, rate in rates]
    asked.append(("absolute", np.sum([rate for _, rate in rates], axis=0) * alone))
    prices = (hourly.weighed(rate, rule)[:, 0] for rule, rate in asked if rate.any())
    return state.hours @ sum(prices, np.zeros(state.other_mw.shape))


def _size(measure: AtBuses, buses: Ints, state: State) -> Floats:
    energy = np.repeat(state.hours[:, None], len(buses), axis=1)
    return measure(state).summed(buses, energy, "absolute")


def _loss(measure: AtBuses | None, side: Side, rule: Counterflow, state: State) -> Floats:
    mw, buses = side.mw_in(state), state.other_mw.shape[1]
    per_mw, unused = np.zeros((len(mw), buses)), state.loss_mw.sum(axis=1)
    if measure is not None:
        hourly = measure(state)
        counted = hourly.totals(sum_by(mw, side.bus, buses), rule)
        per_mw, unused = losses_per_mw(hourly, counted, rule)
    return state.hours @ (per_mw + divide(unused, mw.sum(axis=1))[:, None])


def first_mw_loss_mw(
    point: OperatingPoint, side: Side, measure: AtBuses | None, rule: Counterflow
) -> Floats:
    """Its part of all the losses at each bus. With no measure they go by each hour's MW."""
    return point.average(partial(_loss, measure, side, rule))


@dataclass(frozen=True)
class FirstMw:
    point: OperatingPoint
    measure: AtBuses

    def price(self, rates: list[tuple[Counterflow, Floats]]) -> Floats:
        """At each bus: the sum of rate @ V, each by its own counterflow rule."""
        return self.point.average(partial(_price, self.measure, rates))

    def sizes(self) -> Iterator[Floats]:
        """Branches x buses, some buses at a time: its mean absolute usage."""
        network = self.point.network
        buses = np.arange(len(network.buses))
        for part in chunks(len(buses), NUMBERS_PER_BLOCK // len(network.branches)):
            yield self.point.average(partial(_size, self.measure, buses[part]))
