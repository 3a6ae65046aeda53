"""What every network reader returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridtoll.models.grid.links import Links
from gridtoll.models.grid.network import CostCurve, Network, Units
from gridtoll.models.grid.snapshots import Snapshots
from gridtoll.models.support.arrays import Floats, Mask, Names, concatenate, made_unique

LIBRARIES = ("pandapower:", "pglib:")
_PLACEHOLDER_RATINGS_MW = (0.0, 9900.0, 9999.0, 99999.0, 999999.0)


@dataclass(frozen=True)
class Source:
    network: Network
    measured: Snapshots | None = None
    """Flows that came with the network."""
    notes: tuple[str, ...] = ()
    defaults: dict[str, Any] = field(default_factory=dict)
    """Study keys that the source implies; the study's own come first."""


def real_ratings(rating_mw: Floats) -> Floats:
    """Infinite where a case file has a placeholder."""
    placeholder = np.isclose(rating_mw[:, None], _PLACEHOLDER_RATINGS_MW, rtol=1e-6).any(axis=1)
    return np.where(placeholder | ~(rating_mw > 0), np.inf, rating_mw)


MEASURED = {"operating_point": {"power_flow": "measured"}}


def given_or(given: Names, fallback: Names) -> Names:
    """Blank names take their fallback, made unique."""
    result, blank = given.copy(), given == ""
    result[blank] = made_unique(fallback[blank], taken=given[~blank])
    return result


def unit_names(bus_id: Names, is_generator: Mask) -> Names:
    """For units that come with none: G or D, and the bus."""
    pairs = zip(is_generator, bus_id, strict=True)
    return made_unique(f"{'G' if generates else 'D'}{bus}" for generates, bus in pairs)


def named_units(units: Units, bus_id: Names) -> Units:
    """Each with a name that no other has."""
    return replace(
        units, id=made_unique(given_or(units.id, unit_names(bus_id[units.bus], units.is_generator)))
    )


def with_links(network: Network, ids: Names, ends: Units, **columns: Any) -> Network:
    """Adds a network's HVDC links. `ends` has a unit for each from end, then for each to end, at
    its set point; `columns` are those of `Links`."""
    ends = replace(ends, is_generator=ends.p_mw > 0, is_fixed=np.ones(len(ends), dtype=bool))
    first = len(network.units) + np.arange(len(ids))
    units = named_units(concatenate(network.units, ends), network.buses.id)
    return replace(network, units=units, links=Links.of(ids, first, first + len(ids), **columns))


def through_points(mw: Floats, cost: Floats) -> CostCurve | None:
    """A piecewise-linear cost; None unless it is convex, as an optimal power flow needs."""
    if len(mw) < 2 or not (np.diff(mw) > 0).all():
        return None
    slopes = np.diff(cost) / np.diff(mw)
    if (np.diff(slopes) < -1e-6 * np.abs(slopes).max()).any():
        return None
    return CostCurve(tuple(slopes.tolist()), tuple((cost[:-1] - slopes * mw[:-1]).tolist()))
