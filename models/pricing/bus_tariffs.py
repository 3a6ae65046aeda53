"""What a first MW would pay in a year at each bus, whether or not a user is there."""

import numpy as np

from gridtoll.models.grid.network import Network
from gridtoll.models.pricing.residual import Residual
from gridtoll.models.support.arrays import IDLE_MW, Columns, Floats, Mask
from gridtoll.models.support.result import rows_where
from gridtoll.models.usage.first_mw import FirstMw


def connectable(network: Network) -> Mask:
    """Not the buses that have no supply, nor those that a converter added."""
    return network.energised & (network.buses.stands_for == np.arange(len(network.buses)))


def bus_rows(network: Network, columns: Columns) -> Columns:
    """A table from columns that have a value for every bus."""
    return rows_where({"bus": network.buses.id, **columns}, connectable(network))


def first_mw_usage_charge(first: FirstMw, residual: Residual) -> Floats:
    """At each bus: all that goes by its usage, at the rates that bill the users."""
    priced, pots = residual.priced, residual.of_branches
    assert priced.rates is not None
    ((rule, rate),) = priced.rates.terms.items()
    if priced.rates.opening is not None:
        rate = np.where(rate == 0, priced.rates.opening, rate)
    if pots.per_user:
        shares = [pots.newcomers_rate @ (size > IDLE_MW) for size in first.sizes()]
        return first.price([(rule, rate)]) + np.concatenate(shares)
    return first.price([(rule, rate), (priced.positive_rule, pots.newcomers_rate)])
