"""The binary expansion of the paper's section V.C. With outputs on a grid, p and a are affine in
binaries, and a binary times a bounded variable is exactly four linear inequalities."""

import time
from typing import Any

import numpy as np

from gridtoll.models.dispatch.fleet import Fleet
from gridtoll.models.methods.btta.all_pairs import Proof, affine_signals, all_pairs_model
from gridtoll.models.methods.btta.bound import mean_tariff_ball
from gridtoll.models.methods.btta.single_level import SingleLevel
from gridtoll.models.methods.btta.system import Bounds, System
from gridtoll.models.solvers.highs import Highs, values
from gridtoll.models.solvers.program import TIME_LIMIT, finite
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import SolverError


def _expansion(fleet: Fleet, step_mw: float) -> tuple[Floats, Floats]:
    """p = base + steps @ bits. Each island's widest generator takes the balance, off the grid."""
    network, room = fleet.network, fleet.p_max - fleet.p_min
    island = network.island[fleet.generator_bus]
    base, steps = fleet.p_min.copy(), []
    for each in np.unique(island):
        members = np.flatnonzero(island == each)
        balancing = members[room[members].argmax()]
        base[balancing] += network.by_island(fleet.withdrawal_mw)[each] - base[members].sum()
        for generator in members[members != balancing]:
            for bit in range(int(room[generator] / step_mw + 1e-9).bit_length()):
                steps.append(np.zeros(len(room)))
                steps[-1][[generator, balancing]] = step_mw * 2**bit, -step_mw * 2**bit
    return base, np.array(steps).reshape(-1, len(room)).T


class _Linearised:
    """The program as a Pyomo model, with every product replaced by its exact expansion."""

    def __init__(self, single: SingleLevel, base_mw: Floats, steps_mw: Floats) -> None:
        import pyomo.environ as pyo

        program, unit = single.program, single.system.fleet.unit_mw
        self.model = model = pyo.ConcreteModel()
        limits = list(zip(map(finite, program.lower), map(finite, program.upper), strict=True))
        model.x = pyo.Var(range(len(limits)), bounds=lambda _, i: limits[i])
        model.bit = pyo.Var(range(steps_mw.shape[1]), within=pyo.Binary)
        model.product = pyo.VarList()
        model.rows = pyo.ConstraintList()

        constant, slope = affine_signals(single.system)
        at_zero = np.append(base_mw / unit, constant + slope @ base_mw).tolist()
        per_bit = np.vstack([steps_mw / unit, slope @ steps_mw])
        expanded = np.append(single.p, single.a).tolist()
        self._affine = dict(zip(expanded, zip(at_zero, per_bit, strict=True), strict=True))
        self._factors_of = dict(
            zip(single.q.tolist(), zip(single.p, single.a_generator, strict=True), strict=True)
        )
        self._made: dict[tuple[int, int], Any] = {}
        for output in single.p.tolist():
            start, steps = self._affine[output]
            bits = sum(float(steps[k]) * model.bit[k] for k in np.flatnonzero(steps).tolist())
            model.rows.add(model.x[output] == start + bits)

        objective, rows = program.expressions(model.x, self._times)
        model.aim = pyo.Objective(expr=objective)
        for row in rows:
            model.rows.add(row)

    def _times_bit(self, variable: Any, bit: int) -> Any:
        key, model = (id(variable), -1 - bit), self.model
        if key not in self._made:
            (low, high), on = variable.bounds, model.bit[bit]
            self._made[key] = product = model.product.add()
            model.rows.add(product >= low * on)
            model.rows.add(product <= high * on)
            model.rows.add(product >= variable - high * (1 - on))
            model.rows.add(product <= variable - low * (1 - on))
        return self._made[key]

    def _times(self, variable: Any, other: int) -> Any:
        if other in self._factors_of:
            output, signal = self._factors_of[other]
            return self._times(self._times(variable, int(output)), int(signal))
        if (key := (id(variable), other)) not in self._made:
            start, steps = self._affine[other]
            used = np.flatnonzero(np.abs(steps) > 1e-12).tolist()
            self._made[key] = product = self.model.product.add()
            corners = np.outer(variable.bounds, self.model.x[other].bounds)
            product.bounds = float(corners.min()), float(corners.max())
            bits = sum(float(steps[k]) * self._times_bit(variable, k) for k in used)
            self.model.rows.add(product == start * variable + bits)
        return self._made[key]


def _add_tangents(model: Any, single: SingleLevel, bounds: Bounds) -> None:
    """The mean tariff's limit, as planes at a few dispatches. They only speed up the search."""
    system, ball = single.system, mean_tariff_ball(single.system, bounds, single.flow)
    case = system.case
    for part in np.linspace(0, 1, 5):
        flow = system.fleet.flows(part * case.p_mw + (1 - part) * case.reference_mw)
        normal = ball.scale * (flow[system.weight > 0] / system.fleet.unit_mw - ball.centre)
        if normal.any():
            weight = ball.scale * normal / np.linalg.norm(normal)
            pairs = zip(weight.tolist(), ball.variables.tolist(), strict=True)
            model.rows.add(
                sum(w * model.x[f] for w, f in pairs) <= ball.radius + weight @ ball.centre
            )


def solve_on_grid(
    system: System, bounds: Bounds, step_mw: float, gap: float, deadline: float
) -> Proof:
    """Its bound holds for dispatches on the grid only."""
    single, fleet = all_pairs_model(system, bounds), system.fleet
    base, steps = _expansion(fleet, step_mw)
    model = _Linearised(single, base, steps).model
    if np.isfinite(bounds.z_max):
        _add_tangents(model, single, bounds)
    solver = Highs(model)
    while True:
        seconds = deadline - time.monotonic()
        outcome = solver.solve(seconds, mip_rel_gap=gap, mip_feasibility_tolerance=1e-8)
        if outcome.status == "infeasible":
            return Proof(None, -np.inf)
        timed_out = outcome.status == TIME_LIMIT
        if outcome.status != "optimal" and not timed_out:
            raise SolverError(f"HiGHS could not solve the MILP ({outcome.status}).")
        bound = np.inf if outcome.bound is None else -outcome.bound * fleet.unit_mw
        if not outcome.has_solution:
            return Proof(None, bound, timed_out)
        bits = values(model.bit).round()
        if system.lower_level(base + steps @ bits, bounds) is not None:
            return Proof(base + steps @ bits, bound, timed_out)
        if timed_out or not bits.size:
            return Proof(None, bound, timed_out)
        # The solver's tolerances let this point through and the LP does not, so it is cut off.
        model.rows.add(
            sum(1 - model.bit[k] if on else model.bit[k] for k, on in enumerate(bits)) >= 1
        )
