"""A convex relaxation: the mean tariff, a quadratic in the flows, cannot exceed z_max."""

import numpy as np

from gridtoll.models.flow.dc import dc_model
from gridtoll.models.methods.btta.system import Bounds, System
from gridtoll.models.solvers.convex import Ball, solve_convex
from gridtoll.models.solvers.program import OBJECTIVE, Program
from gridtoll.models.support.arrays import Ints

_SAFETY = 1e-6


def mean_tariff_ball(system: System, bounds: Bounds, flow: Ints) -> Ball:
    """max(s, 1 - s) sum weight f (f - shifters' flow) <= z_max demand, with the square
    completed."""
    fleet, signal = system.fleet, system.weight > 0
    side = max(system.share, 1 - system.share)
    weight = side * system.weight[signal] * fleet.unit_mw**2
    weight /= system.tariff_unit * fleet.demand_mw.sum()
    centre = dc_model(fleet.network).shifter_flow_mw[signal] / fleet.unit_mw / 2
    radius = np.sqrt(max(float(bounds.z_max + weight @ centre**2), 0.0) + _SAFETY)
    return Ball(flow[signal], np.sqrt(weight), centre, float(radius))


def upper_bound_mw(system: System, bounds: Bounds) -> float:
    """No dispatch that meets the bounds has more congestion; -inf proves that none meets them."""
    case, program = system.case, Program()
    unbounded = case.congestion_mw(case.p_mw)
    if np.isinf(bounds.z_max):
        return unbounded
    _, flow = system.fleet.polytope(program, case.p_mw)
    program.add(OBJECTIVE, flow, -case.direction)
    solution = solve_convex(program, mean_tariff_ball(system, bounds, flow), tolerance=1e-8)
    if solution.status == "infeasible":
        return -np.inf
    if case.free or not solution.optimal:
        return unbounded
    return min(unbounded, -solution.objective * system.fleet.unit_mw * (1 + _SAFETY))
