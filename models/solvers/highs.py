"""Pyomo models and linear programs through HiGHS, with every status checked."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import highspy
import numpy as np

from gridtoll.models.solvers.clock import Pulse, check_time, seconds_left
from gridtoll.models.solvers.interrupts import interruptible, run_aside
from gridtoll.models.solvers.program import TIME_LIMIT, Program, Solution, finite
from gridtoll.models.support.arrays import Floats, Mask

_SIMPLEX_UP_TO = 4000
_STATUS = {
    "convergenceCriteriaSatisfied": "optimal",
    "provenInfeasible": "infeasible",
    "locallyInfeasible": "infeasible",
    "infeasibleOrUnbounded": "infeasible",
    "maxTimeLimit": TIME_LIMIT,
}


@dataclass(frozen=True)
class Outcome:
    status: str
    has_solution: bool
    bound: float | None
    _loader: Any

    def duals(self, constraints: Any) -> Floats:
        """How the objective changes with each right-hand side."""
        wanted = list(constraints.values())
        found = self._loader.get_duals(wanted)
        return np.array([found[constraint] for constraint in wanted])

    def reduced_costs(self, variables: Any) -> Floats:
        found = self._loader.get_reduced_costs()
        return np.array([found.get(variable, 0.0) for variable in variables.values()])


def values(variables: Any) -> Floats:
    return np.array([variable.value or 0.0 for variable in variables.values()], dtype=float)


def run(highs: highspy.Highs, work: str = "linear program") -> None:
    """In place of `highs.run()`, which ignores Ctrl-C or reports it as a solve error."""
    check_time()
    highs.HandleUserInterrupt, pulse = True, Pulse(work)

    def watch(event: Any) -> None:
        if pulse.out_of_time():
            event.interrupt()

    with interruptible(highs.cancelSolve), ExitStack() as stack:
        for callback in highs.cbSimplexInterrupt, highs.cbIpmInterrupt:
            stack.callback(callback.subscribe(watch).unsubscribe, watch)
        highspy.Highs.run(highs)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInterrupt:
        check_time()


@cache
def _pyomo_interface() -> Any:
    from pyomo.contrib.solver.solvers.highs import Highs as Interface

    class Interruptible(Interface):
        def set_instance(self, model: Any) -> None:
            super().set_instance(model)
            highs: Any = self._solver_model
            highs.silent()
            if highspy.HighsVarType.kInteger in highs.getLp().integrality_:
                highs.run = partial(run_aside, highs.run, highs.cancelSolve)
            else:
                highs.run = partial(run, highs)

    return Interruptible


class Highs:
    """Keeps the model in the solver, so that a changed parameter or bound is a warm re-solve."""

    def __init__(self, model: Any) -> None:
        self.model, self._solver = model, _pyomo_interface()()

    def solve(self, seconds: float | None = None, **options: Any) -> Outcome:
        """Loads a solution into the model only if it is feasible."""
        seconds = min(np.inf if seconds is None else seconds, seconds_left())
        results = self._solver.solve(
            self.model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=finite(max(seconds, 1e-3)),
            solver_options=options,
        )
        condition = results.termination_condition.name
        status = _STATUS.get(condition, condition)
        found = status in ("optimal", TIME_LIMIT) and results.solution_status.name in (
            "optimal",
            "feasible",
        )
        if found:
            results.solution_loader.load_vars()
        return Outcome(status, found, results.objective_bound, results.solution_loader)


def loaded(program: Program) -> highspy.Highs:
    """A silent HiGHS that holds a program with no products."""
    (cost, matrix), highs = program.linear_parts(), highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.addVars(len(cost), program.lower, program.upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addRows(
        len(starts), program.row_lower, program.row_upper, matrix.nnz, starts, columns, matrix.data
    )
    return highs


def set_basis(highs: highspy.Highs, columns: Mask, rows: Mask) -> None:
    """A guess at which variables and slacks are basic. HiGHS mends one that is singular."""
    kinds = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic])
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = kinds[columns * 1].tolist(), kinds[rows * 1].tolist()
    highs.setBasis(basis)


def solve_linear(program: Program, tolerance: float) -> Solution:
    """A vertex of a program that has no products."""
    highs = loaded(program)
    highs.setOptionValue("primal_feasibility_tolerance", tolerance)
    highs.setOptionValue("solver", "ipm" if len(program.lower) > _SIMPLEX_UP_TO else "simplex")
    run(highs)
    status, found = highs.modelStatusToString(highs.getModelStatus()).lower(), highs.getSolution()
    return Solution(
        status, np.array(found.col_value), -np.array(found.row_dual), highs.getObjectiveValue()
    )
