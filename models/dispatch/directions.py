"""Which way each branch counts as loaded in the worst case: +1, -1, or 0 for one held idle."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridtoll.models.dispatch.dc_grid import dc_grid_model, set_withdrawals
from gridtoll.models.dispatch.fleet import Fleet
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.solvers.highs import Highs, Outcome, values
from gridtoll.models.support.arrays import Floats, Mask, divide, sum_by

_NO_FLOW_MW = 1e-5
_MOST_BINARIES = 35


def fleet_model(fleet: Fleet) -> Any:
    """Maximises the flows, each counted in its mutable `direction`."""
    import pyomo.environ as pyo

    ranges = (fleet.p_min, fleet.p_max), (fleet.f_min, fleet.f_max)
    model = dc_grid_model(fleet.network, fleet.generator_bus, *ranges)
    set_withdrawals(model, fleet.withdrawal_mw)
    model.direction = pyo.Param(range(len(fleet.f_min)), initialize=0.0, mutable=True)
    congestion = sum(model.direction[k] * model.f[k] for k in model.f)
    model.congestion = pyo.Objective(expr=congestion, sense=pyo.maximize)
    return model


def load_along(fleet: Fleet, solver: Highs, direction: Floats) -> Outcome:
    solver.model.direction.store_values(dict(enumerate(direction.tolist())))
    if (outcome := solver.solve()).status != "optimal":
        raise fleet.failure(outcome.status)
    return outcome


def movable(fleet: Fleet) -> Mask:
    """Branches whose flow depends on the dispatch: a random redispatch moves them all."""
    network, bus, free = fleet.network, fleet.generator_bus, fleet.p_min < fleet.p_max
    change = np.random.default_rng(0).normal(size=(3, len(bus))) * free
    mean = divide(network.by_island(change, bus), network.by_island(free.astype(float), bus))
    change -= mean[:, network.island[bus]] * free
    moved = dc_model(network).transfer(sum_by(change, bus, len(network.buses)))
    return np.abs(moved).max(axis=0) > 1e-9


def oriented(fleet: Fleet, direction: Floats) -> Fleet:
    """Limits on flows that cannot move would only be redundant equations, so they are left off."""
    rating = fleet.network.branches.rating_mw
    f_min, f_max = np.where(direction < 0, -rating, 0.0), np.where(direction > 0, rating, 0.0)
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
    undecided = np.flatnonzero((direction == 0) & movable(fleet))
    if not undecided.size:
        return direction
    solver = Highs(fleet_model(fleet))
    for branch in undecided.tolist():
        for sign in 1, -1:
            load_along(fleet, solver, sign * (np.arange(len(direction)) == branch).astype(float))
            direction[branch] += sign * (sign * solver.model.f[branch].value > _NO_FLOW_MW)
    return direction


def _exactly_loaded(fleet: Fleet) -> Floats | None:
    """None if too many branches can flow both ways, or the search is not closed."""
    import pyomo.environ as pyo

    ptdf = dc_model(fleet.network).columns(fleet.generator_bus)
    low, high = fleet.range_of(fleet.flows(np.zeros(len(fleet.p_min))), ptdf)
    low, high = np.maximum(low, fleet.f_min), np.minimum(high, fleet.f_max)
    both_ways = np.flatnonzero((low < -_NO_FLOW_MW) & (high > _NO_FLOW_MW)).tolist()
    if len(both_ways) > _MOST_BINARIES:
        return None
    model = fleet_model(fleet)
    model.forward = pyo.Var(both_ways, within=pyo.Binary)
    model.back = pyo.Var(both_ways, within=pyo.NonNegativeReals)
    model.split = pyo.ConstraintList()
    for k in both_ways:
        model.split.add(model.f[k] + model.back[k] >= 0)
        model.split.add(model.f[k] + model.back[k] <= float(high[k]) * model.forward[k])
        model.split.add(model.back[k] <= float(-low[k]) * (1 - model.forward[k]))
    # |f| = f + 2 back, where back is the flow against the branch.
    model.congestion.expr += 2 * sum(model.back.values())
    model.direction.store_values(dict(enumerate(np.where(high > _NO_FLOW_MW, 1, -1).tolist())))
    outcome = Highs(model).solve(mip_rel_gap=1e-9, mip_max_nodes=5000)
    if outcome.status not in ("optimal", "iterationLimit"):
        raise fleet.failure(outcome.status)
    return values(model.p) if outcome.status == "optimal" else None


def freely_loaded(fleet: Fleet, start_mw: Floats) -> tuple[Floats, bool]:
    """The dispatch with the most absolute flow, and whether that is proved."""
    if (exact := _exactly_loaded(fleet)) is not None:
        return exact, True
    solver, best = Highs(fleet_model(fleet)), start_mw
    while True:
        flow = fleet.flows(best)
        load_along(fleet, solver, _signs(flow))
        if np.abs(values(solver.model.f)).sum() <= np.abs(flow).sum() + _NO_FLOW_MW:
            return best, False
        best = values(solver.model.p)
