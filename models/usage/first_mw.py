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
from gridtoll.models.usage.base import NUMBERS_PER_BLOCK, losses_per_mw
from gridtoll.models.usage.tiled import Tiled

AtBuses = Callable[[State], Tiled]
"""A measure with a column for every bus."""


def _alone(hourly: Tiled) -> Floats:
    """T x L: 1 where the MW is a branch's whole flow. In an hour in which the whole grid stands
    still, it has nobody to trade with."""
    running = np.abs(hourly.state.injection_mw).sum(axis=1, keepdims=True) > 0
    return ((hourly.flow_mw == 0) & running).astype(float)


def _price(measure: AtBuses, rate: Floats, state: State) -> Floats:
    hourly = measure(state)
    price = hourly.weighed((rate * (hourly.flow_mw > 0))[:, None], "signed")
    if (idle_rate := rate * _alone(hourly)).any():
        price += hourly.weighed(idle_rate[:, None], "absolute")
    return state.hours @ price[:, 0]


def _usage(measure: AtBuses, rule: Counterflow, buses: Ints, state: State) -> Floats:
    hourly = measure(state)
    way, alone = np.sign(state.flow_mw), _alone(hourly)
    total = np.zeros((way.shape[1], len(buses)))
    for hour, rows, part, tile in hourly.tiles(buses):
        counted = np.abs(tile)
        if rule != "absolute":
            counted = tile * way[hour, rows, None] + counted * alone[hour, rows, None]
        total[rows, part] += state.hours[hour] * (counted.clip(0) if rule == "zero" else counted)
    return total


def _loss(measure: AtBuses | None, side: Side, rule: Counterflow, state: State) -> Floats:
    mw, buses = side.mw_in(state), state.other_mw.shape[1]
    per_mw, unused = np.zeros((len(mw), buses)), state.loss_mw.sum(axis=1)
    if measure is not None:
        hourly = measure(state)
        counted = hourly.totals(sum_by(mw, side.bus, buses), rule)
        per_mw, unused = losses_per_mw(hourly, counted, rule, least_mw=1.0)
    return state.hours @ (per_mw + divide(unused, mw.sum(axis=1))[:, None])


def first_mw_loss_mw(
    point: OperatingPoint, side: Side, measure: AtBuses | None, rule: Counterflow
) -> Floats:
    """Its part of all the losses at each bus, and of no branch's more than the whole. With no
    measure they go by each hour's MW."""
    return point.average(partial(_loss, measure, side, rule))


@dataclass(frozen=True)
class FirstMw:
    point: OperatingPoint
    measure: AtBuses

    def price(self, rate: Floats) -> Floats:
        """At each bus: rate @ its signed usage."""
        return self.point.average(partial(_price, self.measure, rate))

    def usage(self, rule: Counterflow) -> Iterator[Floats]:
        """Buses x branches, some buses at a time: its mean usage under the counterflow rule."""
        network = self.point.network
        buses = np.arange(len(network.buses))
        for part in chunks(len(buses), NUMBERS_PER_BLOCK // len(network.branches)):
            yield self.point.average(partial(_usage, self.measure, rule, buses[part])).T
