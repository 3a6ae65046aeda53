"""The sweep: every combination of the swept keys, warm-started along z_max."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gridtoll.flows.cycle import Parts, publish
from gridtoll.flows.steps import Steps
from gridtoll.flows.sweep_jobs import Job, Jobs, case_at, unpacked
from gridtoll.models.methods.btta.method import chosen_outputs
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.options import BttaOptions
from gridtoll.models.support.result import Result
from gridtoll.tasks.files.problems import Problems
from gridtoll.tasks.runs.results import Results
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.steps.derived import with_derived
from gridtoll.tasks.steps.gather import gather
from gridtoll.tasks.steps.sweep_table import gather_sweep
from gridtoll.tasks.study.case import Case
from gridtoll.tasks.study.draft import Draft, Keys, key_path
from gridtoll.tasks.study.sweep import Sweep, Values, read_sweep

_STRETCH = 5
"""Points of a chain that follow one another. Stretches run side by side, with or without
workers."""


@dataclass
class _Point:
    number: int
    values: Values
    limits: dict[str, Result]
    hints: dict[str, Floats] = field(default_factory=dict)
    parts: Parts = field(default_factory=lambda: ({}, {}, {}))

    def congestion_mw(self, label: str) -> float:
        return self.parts[1][label].summary.get("congestion_mw", 0.0)

    def start_from(self, label: str, result: Result) -> None:
        if (outputs := chosen_outputs(result)) is not None:
            self.hints[label] = outputs


def validate_sweep(sweep: Sweep) -> list[Case]:
    """A case for each family. This also reads every file that any point names."""
    problems, cases = Problems(), []
    for family in sweep.families():
        listed = {key: [None] for key, axis in sweep.axes.items() if isinstance(axis, int)}
        with problems.gathered():
            cases += [case_at(sweep.base, values) for values in sweep.points(family, listed)][:1]
    problems.raise_any()
    return cases


def _span(limits: Result, count: int) -> list[float | None]:
    """Nudged inside, as both ends are known to a solver's tolerance only."""
    z0, z1 = limits.summary["z0"], limits.summary["z1"]
    if z0 is None:
        return [None]
    ends = np.array([z0, 2 * z0 if z1 is None else z1]) * (1 + 1e-6)
    return list(dict.fromkeys(np.linspace(ends[0], ends[1], count).round(9).tolist()))


def _plan_points(sweep: Sweep, cases: list[Case], jobs: Jobs) -> list[_Point]:
    families, unset = sweep.families(), dict.fromkeys(sweep.z_keys)
    wanted = [
        (place, label)
        for place, case in enumerate(cases)
        for label, plan in case.plan.methods.items()
        if isinstance(plan.options, BttaOptions)
    ]
    answers = jobs(
        [
            Job(f"Z0 and Z1: {label}", families[place] | unset, limits_of=label)
            for place, label in wanted
        ]
    )
    points: list[_Point] = []
    for place, family in enumerate(families):
        limits = {
            label: answer
            for (at, label), answer in zip(wanted, answers, strict=True)
            if at == place
        }
        spans = {
            key: _span(limits[key_path(key)[1]], axis)
            for key, axis in sweep.axes.items()
            if isinstance(axis, int)
        }
        for values in sweep.points(family, spans):
            points.append(_Point(len(points), values, limits))
            for label in limits.keys() & {key_path(key)[1] for key in sweep.z_keys}:
                points[-1].start_from(label, limits[label])
    return points


def _chains(points: list[_Point], key: str) -> list[list[_Point]]:
    """Points that differ in one z_max alone, lowest first."""
    chains = defaultdict(list)
    for point in points:
        chains[repr({k: v for k, v in point.values.items() if k != key})].append(point)
    return [sorted(chain, key=lambda point: point.values[key] or 0) for chain in chains.values()]


def _solve_points(sweep: Sweep, points: list[_Point], jobs: Jobs) -> None:
    def solve(some: list[_Point], verb: str = "point") -> None:
        asked = [
            Job(f"{verb} {p.number + 1} of {len(points)}", p.values, dict(sorted(p.hints.items())))
            for p in some
        ]
        for point, answer in zip(some, jobs(asked), strict=True):
            point.parts = unpacked(answer)

    if not sweep.z_keys:
        solve(points)
        return
    label, chains = key_path(sweep.z_keys[0])[1], _chains(points, sweep.z_keys[0])
    for turn in range(_STRETCH):
        due = [(chain, at) for chain in chains for at in range(turn, len(chain), _STRETCH)]
        for chain, at in due if turn else ():
            chain[at].start_from(label, chain[at - 1].parts[1][label])
        solve([chain[at] for chain, at in due])
    for key in sweep.z_keys:
        label = key_path(key)[1]
        for lower, higher in (pair for chain in _chains(points, key) for pair in pairwise(chain)):
            if higher.congestion_mw(label) < lower.congestion_mw(label) * (1 - 1e-9):
                higher.start_from(label, lower.parts[1][label])
                solve([higher], "repair point")


def _gathered(sweep: Sweep, points: list[_Point]) -> Results:
    finished = []
    for point in points:
        results = with_derived(gather(case_at(sweep.base, point.values), *point.parts))
        for label, limits in point.limits.items():
            results.summary[label] |= {key: limits.summary[key] for key in ("z0", "z1")}
        finished.append((point.values, results))
    return gather_sweep(finished)


def compute_sweep(draft: Draft, step: Steps, cache: Cache) -> tuple[list[Case], Results]:
    sweep = read_sweep(draft)
    cases = step("read the study", validate_sweep, sweep)
    jobs = Jobs(sweep.base, step, cache)
    points = _plan_points(sweep, cases, jobs)
    _solve_points(sweep, points, jobs)
    results = step("gather the tables", _gathered, sweep, points)
    if any(case.study.annual.max_change is not None for case in cases):
        results = replace(
            results, notes=(*results.notes, "A sweep shows tariffs before annual.max_change.")
        )
    return cases, results


def sweep(draft: Draft, out: Path, step: Steps, cache: Cache) -> list[Run]:
    cases, results = compute_sweep(draft, step, cache)
    # Only the study as written can stand for every point.
    written: Keys = (
        {"methods": {}} | draft.keys | {key: cases[0].resolved[key] for key in ("name", "currency")}
    )
    if "year" in written and "year" not in read_sweep(draft).axes:
        written.pop("years", None)
    facts = {
        "kind": "sweep",
        "study": written,
        "estimated": sorted({e for case in cases for e in case.estimated}),
    }
    return [publish(cases[0], results, facts, out, step)]
