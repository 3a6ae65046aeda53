"""Which way each branch counts as loaded in the worst case: +1, -1, or 0 for one held idle."""

from dataclasses import replace

import numpy as np

from gridtoll.models.dispatch.dc_grid import dc_grid_model
from gridtoll.models.dispatch.fleet import Fleet
from gridtoll.models.dispatch.region import Loading
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.solvers.clock import Pulse, check_time
from gridtoll.models.solvers.highs import Highs, values
from gridtoll.models.support.arrays import Floats, Ints, Mask, divide, sum_by

_NO_FLOW_MW = 1e-5
_MOST_BINARIES = 35
_BRANCHES_AT_ONCE = 500


def movable(fleet: Fleet) -> Mask:
    """Branches whose flow depends on the dispatch: a random redispatch moves them all."""
    network, bus, free = fleet.network, fleet.generator_bus, fleet.p_min < fleet.p_max
    change = np.random.default_rng(0).normal(size=(3, len(bus))) * free
    mean = divide(network.by_island(change, bus), network.by_island(free.astype(float), bus))
    change -= mean[:, network.island[bus]] * free
    moved = dc_model(network).transfer(sum_by(change, bus, len(network.buses)))
    return np.abs(moved).max(axis=0) > 1e-9


def oriented(fleet: Fleet, direction: Floats, through_mw: Floats | None = None) -> Fleet:
    """`through_mw` is the dispatch that gave the directions, which must stay allowed.

    Limits on flows that cannot move would only be redundant equations, so they are left off.
    """
    f_min = np.where(direction < 0, fleet.f_min, 0.0)
    f_max = np.where(direction > 0, fleet.f_max, 0.0)
    if through_mw is not None:
        widened = replace(fleet.region, f_min=f_min, f_max=f_max).around(through_mw)
        f_min, f_max = widened.f_min, widened.f_max
    flow = fleet.flows(fleet.pro_rata_mw())
    settled = ~movable(fleet) & (flow >= f_min - _NO_FLOW_MW) & (flow <= f_max + _NO_FLOW_MW)
    f_min[settled], f_max[settled] = -np.inf, np.inf
    return replace(fleet, f_min=f_min, f_max=f_max)


def _signs(flow_mw: Floats) -> Floats:
    return np.sign(flow_mw) * (np.abs(flow_mw) > _NO_FLOW_MW)


def along_flows(fleet: Fleet, p_mw: Floats) -> Floats:
    """An idle branch takes the one way that it can be loaded. If it can go both ways it is held
    idle, as any other choice would depend on how the user happened to list it."""
    direction = _signs(fleet.flows(p_mw))
    idle = np.flatnonzero((direction == 0) & movable(fleet))
    if idle.size:
        backward, forward = _possible_ways(fleet, p_mw, idle)
        direction[idle] = 1.0 * forward - backward
    return direction


def _possible_ways(fleet: Fleet, p_mw: Floats, branches: Ints) -> Mask:
    """Whether each can flow backward, and forward. One LP tries all the ways still in doubt, and
    only when that shows nothing new is one of them tried alone."""
    way, fixed = np.array([[-1.0], [1.0]]), fleet.flows(np.zeros(len(p_mw)))[branches]
    in_doubt = way * fleet.range_of(fixed, fleet.region.slopes(branches)) > _NO_FLOW_MW
    seen, alone = np.zeros_like(in_doubt), False
    loading, pulse = Loading(fleet.region.around(p_mw)), Pulse("directions of idle branches")
    while in_doubt.any():
        pulse.beat()
        first = np.unravel_index(in_doubt.argmax(), in_doubt.shape)
        direction = np.zeros(len(fleet.f_min))
        direction[branches] = np.where(in_doubt[0], -1.0, 1.0 * in_doubt[1])
        if alone:
            direction *= np.arange(len(direction)) == branches[first[1]]
        seen |= way * fleet.flows(loading.most_along(direction).p_mw)[branches] > _NO_FLOW_MW
        in_doubt[first] &= not alone
        alone |= not (in_doubt & seen).any()
        in_doubt &= ~seen
    return seen


def _flow_ranges(fleet: Fleet) -> tuple[Floats, Floats, Mask] | None:
    """With which branches can flow both ways. None as soon as those are too many."""
    left, right = dc_model(fleet.network).factors(fleet.generator_bus)
    fixed = fleet.flows(np.zeros(len(fleet.p_min)))
    low, high, both_ways = fleet.f_min.copy(), fleet.f_max.copy(), np.zeros(len(fixed), bool)
    for first in range(0, len(fixed), _BRANCHES_AT_ONCE):
        some = slice(first, first + _BRANCHES_AT_ONCE)
        least, most = fleet.range_of(fixed[some], left[some] @ right)
        low[some], high[some] = np.maximum(low[some], least), np.minimum(high[some], most)
        both_ways[some] = (low[some] < -_NO_FLOW_MW) & (high[some] > _NO_FLOW_MW)
        if both_ways.sum() > _MOST_BINARIES:
            return None
    return low, high, both_ways


def _exactly_loaded(fleet: Fleet) -> Floats | None:
    """None if too many branches can flow both ways, or the search is not closed."""
    if (ranges := _flow_ranges(fleet)) is None:
        return None
    import pyomo.environ as pyo

    low, high, both_ways = *ranges[:2], np.flatnonzero(ranges[2]).tolist()
    limits = (fleet.p_min, fleet.p_max), (fleet.f_min, fleet.f_max)
    model = dc_grid_model(fleet.network, fleet.generator_bus, *limits, fleet.withdrawal_mw)
    model.forward = pyo.Var(both_ways, within=pyo.Binary)
    model.back = pyo.Var(both_ways, within=pyo.NonNegativeReals)
    model.split = pyo.ConstraintList()
    for k in both_ways:
        model.split.add(model.f[k] + model.back[k] >= 0)
        model.split.add(model.f[k] + model.back[k] <= float(high[k]) * model.forward[k])
        model.split.add(model.back[k] <= float(-low[k]) * (1 - model.forward[k]))
    # |f| = f + 2 back, where back is the flow against the branch.
    along = sum(model.f[k] if high[k] > _NO_FLOW_MW else -model.f[k] for k in model.f)
    model.congestion = pyo.Objective(expr=along + 2 * sum(model.back.values()), sense=pyo.maximize)
    if Highs(model).solve(mip_rel_gap=1e-9, mip_max_nodes=5000).status == "optimal":
        return values(model.p)
    check_time()
    return None


def freely_loaded(fleet: Fleet, start_mw: Floats) -> tuple[Floats, bool]:
    """The dispatch with the most absolute flow, and whether that is proved."""
    if (exact := _exactly_loaded(fleet)) is not None:
        return exact, True
    loading, pulse, best = Loading(fleet.region.around(start_mw)), Pulse("re-orienting"), start_mw
    while True:
        pulse.beat()
        flow = fleet.flows(best)
        p_mw = loading.most_along(_signs(flow)).p_mw
        if np.abs(fleet.flows(p_mw)).sum() <= np.abs(flow).sum() + _NO_FLOW_MW:
            return best, False
        best = p_mw
