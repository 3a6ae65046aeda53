"""Why no dispatch exists: too little capacity, too much minimum output, or branches."""

import numpy as np

from gridtoll.models.dispatch.region import Region, least_beyond
from gridtoll.models.dispatch.rules import short_of_capacity
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Floats, Ints, listed
from gridtoll.models.support.errors import NoSolutionError, in_snapshot

PASSED_MW = 1e-7
"""A limit that is passed by less is met."""


class TooMuchOutputError(NoSolutionError):
    """Its message has no cure, which depends on where the least outputs come from."""


class OverloadError(NoSolutionError):
    """No dispatch meets the ratings."""


def imbalance(region: Region, snapshot: str = "") -> NoSolutionError | None:
    """None if each island's generators can match its demand."""
    network = region.network
    needed = network.by_island(region.withdrawal_mw)
    short = needed - network.by_island(region.p_max, region.bus)
    if short.max() > 1e-6:
        return short_of_capacity(network, int(short.argmax()), short.max(), snapshot)
    excess = network.by_island(region.p_min, region.bus) - needed
    if excess.max() <= 1e-6:
        return None
    where = in_snapshot(snapshot)
    if network.islands > 1:
        bus = network.buses.id[network.reference_buses[excess.argmax()]]
        where += f' on the island of bus "{bus}"'
    return TooMuchOutputError(
        f"The generators' least outputs are {excess.max():,.6g} MW above demand{where}."
    )


def worst_first(beyond_mw: Floats) -> Ints:
    """The branches that pass their limits."""
    return np.argsort(-beyond_mw, kind="stable")[: (beyond_mw > PASSED_MW).sum()]


def overload(network: Network, beyond_mw: Floats, snapshot: str = "") -> OverloadError | None:
    if not (worst := worst_first(beyond_mw)).size:
        return None
    return OverloadError(
        f"No dispatch keeps the flows within their ratings{in_snapshot(snapshot)}: branches "
        f"{listed(network.branches.id[worst])} bind, and need {beyond_mw[worst].sum():,.6g} MW "
        "more in all. Raise their ratings."
    )


def shortage(
    network: Network,
    bus: Ints,
    p_range: tuple[Floats, Floats],
    f_range: tuple[Floats, Floats],
    withdrawal_mw: Floats,
    snapshot: str = "",
) -> NoSolutionError | None:
    """For a market. None if the lossless grid can serve this demand."""
    region = Region(network, bus, *p_range, *f_range, withdrawal_mw)
    if isinstance(error := imbalance(region, snapshot), TooMuchOutputError):
        return NoSolutionError(f"{error} Lower p_min_mw.")
    return error or overload(network, region.beyond_mw(least_beyond(region).p_mw), snapshot)
