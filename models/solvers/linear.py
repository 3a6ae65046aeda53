"""One linear program under changing costs: HiGHS's simplex from its last basis, with fresh
starts, an interior-point method and Clarabel behind it."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from gridtoll.models.solvers.convex import solve_convex
from gridtoll.models.solvers.highs import loaded, run, set_basis
from gridtoll.models.solvers.program import OBJECTIVE, Program
from gridtoll.models.support.arrays import Floats, Ints
from gridtoll.models.support.errors import SolverError

_DEVEX = 1
_WARM: dict[str, Any] = {
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    # Steepest edge would first solve one system for each row of a basis that it is given.
    "simplex_dual_edge_weight_strategy": _DEVEX,
}
_LOOSER = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
_ATTEMPTS: tuple[dict[str, Any], ...] = ({}, {"solver": "ipm"}, _LOOSER)
_CLARABEL_TOLERANCES = (1e-12, 1e-10)
_PIVOTS_PER_ROW = 20
"""More than this is stalling, and the next attempt is quicker than waiting."""


@dataclass(frozen=True)
class Optimum:
    x: Floats
    reduced_cost: Floats
    """What a unit more of each variable adds to the objective."""
    row_cost: Floats
    """The same for each row's bound."""


class LinearProgram:
    def __init__(self, program: Program, basic: Ints, work: str) -> None:
        """The variables `basic` and the slacks of the inequalities are a guess at a basis."""
        self._program, self._work, self._highs = program, work, loaded(program)
        columns = np.isin(np.arange(len(program.lower)), basic)
        set_basis(self._highs, columns, program.row_lower < program.row_upper)
        pivots = 1000 + _PIVOTS_PER_ROW * len(program.row_lower)
        self._highs.setOptionValue("simplex_iteration_limit", pivots)

    def _by_highs(self, cost: Floats) -> Iterator[Optimum | str]:
        highs = self._highs
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        for attempt in _ATTEMPTS:
            for name, value in (_WARM | attempt).items():
                highs.setOptionValue(name, value)
            if attempt:
                highs.clearSolver()
            run(highs, self._work)
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                found = highs.getSolution()
                yield Optimum(*map(np.array, (found.col_value, found.col_dual, found.row_dual)))
            else:
                yield highs.modelStatusToString(status)

    def _by_clarabel(self, cost: Floats) -> Iterator[Optimum | str]:
        program = deepcopy(self._program)
        program.add(OBJECTIVE, np.arange(len(cost)), cost)
        for tolerance in _CLARABEL_TOLERANCES:
            found = solve_convex(program, tolerance=tolerance)
            reduced = cost + found.dual @ program.linear_parts()[1]
            yield Optimum(found.x, reduced, -found.dual) if found.optimal else found.status

    def minimise(self, cost: Floats, holds: Callable[[Floats], bool]) -> Optimum:
        """For a program that is known to have an optimum. `holds` checks a solver's answer."""
        endings = []
        for solver in self._by_highs, self._by_clarabel:
            for found in solver(cost):
                if isinstance(found, Optimum) and holds(found.x):
                    return found
                endings.append(found if isinstance(found, str) else "Inexact")
        raise SolverError(
            f"Neither HiGHS nor Clarabel could solve for the {self._work} "
            f"({', '.join(dict.fromkeys(endings))})."
        )
