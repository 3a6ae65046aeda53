"""Stand-ins for the data that network files lack. Whoever uses one must say so."""

from dataclasses import replace

import numpy as np

from gridtoll.models.dispatch.rules import case_schedule, pro_rata_schedule
from gridtoll.models.flow.state import dc_state
from gridtoll.models.grid.network import Branches, Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.snapshots import Snapshots
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import GridtollError

_HEADROOM = 1.5
_KM_PER_PU = 1000.0


def _design_flows_mw(network: Network, measured: Snapshots | None) -> Floats:
    if measured is not None:
        return np.abs(measured.column(measured.branch_flow, 0.0)).max(axis=0)
    # With the plain slack, so that no choice of balance changes a cost.
    flows, failures, as_listed = [], [], replace(Grid.of(network), balance="slack")
    for scheduler in case_schedule, lambda grid: pro_rata_schedule(grid, netting=False):
        try:
            flows.append(np.abs(dc_state(network, scheduler(as_listed)).flow_mw[0]))
        except GridtollError as error:
            failures.append(error)
    if not flows:
        raise failures[-1]
    return np.max(flows, axis=0)


def estimated_ratings_mw(network: Network, measured: Snapshots | None) -> Floats:
    """A missing rating is 1.5 times the branch's flow or the median flow, whichever is more."""
    rating = network.branches.rating_mw
    if np.isfinite(rating).all():
        return rating
    # Rounded, so that no last digit depends on how the grid is listed.
    flow = _design_flows_mw(network, measured).round(4)
    floor = np.median(flow[flow > 0]) if flow.any() else 1.0
    return np.where(np.isfinite(rating), rating, _HEADROOM * np.maximum(flow, floor))


def _reactances(branches: Branches) -> Floats:
    """Where none is known, branches count alike."""
    size = np.abs(branches.x_pu)
    return np.nan_to_num(size, nan=1.0 if np.isnan(size).all() else np.nanmedian(size))


def estimated_costs(branches: Branches, rating_mw: Floats) -> Floats:
    """The reactance stands in for the length."""
    return 100 * _reactances(branches) * rating_mw * branches.in_service


def estimated_lengths_km(branches: Branches) -> Floats:
    return np.where(
        np.isnan(branches.length_km), _KM_PER_PU * _reactances(branches), branches.length_km
    )
