"""What a first MW would pay in a year at each bus, whether or not a user is there."""

from functools import partial

import numpy as np

from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.pricing.ledger import Priced
from gridtoll.models.support.arrays import Columns, Floats, Mask
from gridtoll.models.usage.factors import Factors, HourlyFactors


def connectable(network: Network) -> Mask:
    """Not the buses that have no supply, nor those that a converter added."""
    return network.energised & (network.buses.stands_for == np.arange(len(network.buses)))


def bus_rows(network: Network, side: str, period: str, tariff: Floats) -> Columns:
    shown = connectable(network)
    return {"bus": network.buses.id[shown], "side": side, "period": period, "tariff": tariff[shown]}


def _weighed_sum(factors: Factors, rate: Floats, state: State) -> Floats:
    return state.hours @ HourlyFactors(factors, state).weighed(rate[None, None], "signed")[:, 0]


def by_distribution_factors(point: OperatingPoint, priced: Priced) -> Floats:
    """The price of the signed usage of a MW that runs all year."""
    assert priced.rates is not None
    factors = Factors(point, priced.side)
    factors.bus = np.arange(len(point.network.buses))
    return point.average(partial(_weighed_sum, factors, priced.rates.along))
