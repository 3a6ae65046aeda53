"""The branch data that methods need. Each raises an InputError that names what is missing."""

from typing import Any

import numpy as np

from gridtoll.models.flow.dc import dc_model
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Mask, listed
from gridtoll.models.support.errors import InputError


def _rated(network: Network, which: Mask) -> None:
    branches = network.branches
    if (unrated := which & (branches.cost > 0) & np.isinf(branches.rating_mw)).any():
        raise InputError(
            f"it needs a rating for branches {listed(branches.id[unrated])}. "
            'Give rating_mw, or set network.ratings = "estimate".'
        )


def ratings_if_by_capacity(network: Network, options: Any) -> None:
    if getattr(options, "normalise", None) == "capacity":
        _rated(network, network.branches.planned | (options.capacity_for == "all"))


def reactances(network: Network, options: Any) -> None:
    dc_model(network)
    ratings_if_by_capacity(network, options)


def all_ratings(network: Network, options: Any) -> None:
    dc_model(network)
    _rated(network, network.live)


def some_ratings(network: Network, options: Any) -> None:
    if not np.isfinite(network.branches.rating_mw[network.branches.cost > 0]).any():
        _rated(network, network.live)
    dc_model(network)


def lengths(network: Network, options: Any) -> None:
    branches = network.branches
    if (missing := np.isnan(branches.length_km) & network.live).any():
        raise InputError(
            f"it needs a length for branches {listed(branches.id[missing])}. "
            'Give length_km, or set network.lengths = "estimate".'
        )
    dc_model(network)
