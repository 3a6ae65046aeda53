"""The marginal signal at each bus, and its average over a zone."""

import numpy as np

from gridtoll.models.flow.dc import dc_model
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import IDLE_MW, Floats, Names, divide, sum_by


def marginal(network: Network, weight: Floats, injection_mw: Floats) -> Floats:
    """What 1 MW at each bus adds to weight @ flows, if its island's demands take it pro rata.

    So no slack bus enters the result.
    """
    signal = dc_model(network).sensitivity(weight)
    demand = network.at_buses(np.maximum(-injection_mw, 0.0) * ~network.is_link_end)
    demand = np.where(network.by_island(demand)[network.island] > IDLE_MW, demand, 1.0)
    mean = divide(network.by_island(demand * signal), network.by_island(demand))
    return signal - mean[network.island]


def zone_means(values: Floats, mw: Floats, zone: Names) -> dict[str, float]:
    """By MW, for the zones that have any."""
    zones, member = np.unique(zone, return_inverse=True)
    total, weighted = (sum_by(each, member, len(zones)) for each in (mw, mw * values))
    return {zones[z]: weighted[z] / total[z] for z in np.flatnonzero(total > IDLE_MW)}


def zonal(values: Floats, zone: Names, means: dict[str, float]) -> Floats:
    """Each value gives way to its zone's mean, where there is one."""
    return np.array([means.get(name, own) for name, own in zip(zone, values, strict=True)])
