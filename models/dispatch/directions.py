"""Which way each branch counts as loaded in the worst case: +1, -1, or 0 for one held idle."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridtoll.models.arrays import Floats, Mask, divide, sum_by
from gridtoll.models.dispatch.dc_grid import dc_grid_model, set_withdrawals
from gridtoll.models.dispatch.fleet import Fleet
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.solvers.highs import Highs, Outcome, values

_NO_FLOW_MW = 1e-5
_MOST_BINARIES = 60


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


def _exactly_loaded(fleet: Fleet, start_mw: Floats, moving: list[int]) -> Floats | None:
    import pyomo.environ as pyo

    ptdf = dc_model(fleet.network).columns(fleet.generator_bus)
    reach = np.abs(fleet.flows(start_mw)) + np.abs(ptdf) @ (fleet.p_max - fleet.p_min)
    most, model = np.minimum(fleet.f_max, reach).tolist(), fleet_model(fleet)
    model.forward = pyo.Var(moving, within=pyo.Binary)
    model.along = pyo.Var(moving, within=pyo.NonNegativeReals)
    model.back = pyo.Var(moving, within=pyo.NonNegativeReals)
    model.split = pyo.ConstraintList()
    for k in moving:
        model.split.add(model.f[k] == model.along[k] - model.back[k])
        model.split.add(model.along[k] <= most[k] * model.forward[k])
        model.split.add(model.back[k] <= most[k] * (1 - model.forward[k]))
    model.congestion.expr = sum(model.along[k] + model.back[k] for k in moving)
    outcome = Highs(model).solve(mip_rel_gap=1e-9, mip_max_nodes=50_000)
    return values(model.p) if outcome.status == "optimal" else None


def freely_loaded(fleet: Fleet, start_mw: Floats) -> tuple[Floats, bool]:
    """The dispatch with the most absolute flow, and whether that is proved."""
    moving = np.flatnonzero(movable(fleet)).tolist()
    if not moving:
        return start_mw, True
    if (
        len(moving) <= _MOST_BINARIES
        and (exact := _exactly_loaded(fleet, start_mw, moving)) is not None
    ):
        return exact, True
    solver, best = Highs(fleet_model(fleet)), start_mw
    while True:
        flow = fleet.flows(best)
        load_along(fleet, solver, _signs(flow))
        if np.abs(values(solver.model.f)).sum() <= np.abs(flow).sum() + _NO_FLOW_MW:
            return best, False
        best = values(solver.model.p)
