"""The tariff cycle: read, solve, write, check, report, publish."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridtoll.flows.steps import Steps
from gridtoll.models.support.errors import NoSolutionError, SolverError
from gridtoll.models.support.options import PointOptions
from gridtoll.models.support.result import Result
from gridtoll.tasks.runs.previous import attach_previous
from gridtoll.tasks.runs.results import Results
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.steps.annual import against_previous
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.steps.derived import with_derived
from gridtoll.tasks.steps.gather import gather
from gridtoll.tasks.steps.publish import staged
from gridtoll.tasks.steps.solver import Solver
from gridtoll.tasks.study.case import Case, load_case
from gridtoll.tasks.study.draft import Draft

Parts = tuple[dict[str, Result], dict[str, Result], dict[str, Result]]
"""By operating point, by method, and by market study."""


def solve(solver: Solver, step: Steps, tolerant: bool = False) -> Parts:
    """With `tolerant`, what has no solution becomes a result that says so."""
    plan = solver.case.plan
    points: dict[str, Result] = {}

    def flows(where: PointOptions) -> None:
        if (name := plan.points[where]) not in points:
            points[name] = step(f"power flow: {name}", solver.flows, where)

    def allocate(label: str) -> Result:
        where = plan.methods[label].where
        if where.dispatch != label:
            flows(where)
        result = step(f"allocate: {label}", solver.method, label)
        if not (tolerant and "problem" in result.summary):
            flows(where)
        return result

    def settle(where: PointOptions) -> Result:
        flows(where)
        return step("settle congestion", solver.congestion)

    def attempt(work: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return work(*arguments)
        except NoSolutionError as error:
            if not tolerant:
                raise
            region = "failed" if isinstance(error, SolverError) else "infeasible"
            return Result(summary={"region": region, "problem": str(error)})

    methods, markets = {label: attempt(allocate, label) for label in plan.methods}, {}
    if plan.congestion is not None:
        markets["congestion"] = attempt(settle, plan.congestion)
    if plan.expansion is not None:
        markets["expansion"] = attempt(step, "share the expansion", solver.expansion)
    return points, methods, markets


def finish(case: Case, parts: Parts) -> Results:
    return with_derived(against_previous(case, gather(case, *parts)))


def compute(case: Case, step: Steps, cache: Cache) -> Results:
    return step("gather the tables", finish, case, solve(Solver(case, cache), step))


def publish(case: Case, results: Results, facts: dict[str, Any], out: Path, step: Steps) -> Run:
    with staged(out, {"study": case.resolved, "estimated": list(case.estimated)} | facts) as stage:
        step("write", stage.write, results, case.inputs.files)
        step("check", stage.check)
        step("report", stage.report)
        return step("publish", stage.publish)


def cycle(draft: Draft, out: Path, step: Steps, cache: Cache) -> list[Run]:
    """A run for each year. All years are read first, so that bad input publishes none."""
    cases = [step("read the study", load_case, year) for year in draft.each_year()]
    runs = []
    for case in cases:
        facts = {"kind": "cycle", "previous_run": attach_previous(case, out)}
        runs.append(publish(case, compute(case, step, cache), facts, out, step))
    return runs
