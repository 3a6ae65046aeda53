"""The pieces of a sweep that a worker can do alone. Each answers with one cacheable Result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from gridtoll.flows.cycle import Parts, solve
from gridtoll.flows.steps import Steps
from gridtoll.models.methods.btta.method import z_limits
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.batches import in_order, mapping_with
from gridtoll.models.support.errors import NoSolutionError
from gridtoll.models.support.options import BttaOptions
from gridtoll.models.support.result import Result
from gridtoll.tasks.steps.cache import Cache, content_key
from gridtoll.tasks.steps.solver import Solver
from gridtoll.tasks.study.case import Case, load_case
from gridtoll.tasks.study.draft import Draft
from gridtoll.tasks.study.sweep import Values


@dataclass(frozen=True)
class Job:
    name: str
    values: Values
    hints: dict[str, Floats] = field(default_factory=dict)
    limits_of: str | None = None
    """The BTTA label whose Z0 and Z1 are wanted; None for a point."""


def packed(parts: Parts) -> Result:
    """Table names become "place/table", as the cache holds one flat Result."""
    entries = [
        (kind, name, result) for kind, part in enumerate(parts) for name, result in part.items()
    ]
    tables = {
        f"{place}/{name}": table
        for place, (*_, r) in enumerate(entries)
        for name, table in r.tables.items()
    }
    summary = {
        "parts": [[kind, name, r.summary, r.notes] for kind, name, r in entries],
        "timed_out": any(r.summary.get("timed_out") for *_, r in entries),
    }
    return Result(tables, summary)


def unpacked(result: Result) -> Parts:
    parts: Parts = {}, {}, {}
    for place, (kind, name, summary, notes) in enumerate(result.summary["parts"]):
        prefix = f"{place}/"
        tables = {
            key.removeprefix(prefix): t
            for key, t in result.tables.items()
            if key.startswith(prefix)
        }
        parts[kind][name] = Result(tables, summary, tuple(notes))
    return parts


def case_at(base: Draft, values: Values) -> Case:
    return load_case(base.set({"output.detail": False} | values))


def do_job(base: Draft, job: Job) -> Result:
    case = case_at(base, job.values)
    if job.limits_of is None:
        # The points are what is spread over the workers, so each keeps its batches to itself.
        with mapping_with(map):
            return packed(solve(Solver(case, Cache(), job.hints), Steps(), tolerant=True))
    plan = case.plan.methods[job.limits_of]
    assert isinstance(plan.options, BttaOptions)
    try:
        return z_limits(
            case.grid(plan.where), plan.where, plan.options, case.study.costs.generator_share
        )
    except NoSolutionError:
        return Result(summary={"z0": None, "z1": None})


@dataclass(frozen=True)
class Jobs:
    """Keeps each answer as it comes, so that an interrupted sweep resumes."""

    base: Draft
    step: Steps
    cache: Cache

    @cached_property
    def _inputs_key(self) -> str:
        files = {
            name: data for name, data in self.base.inputs.files.items() if name != self.base.file
        }
        return content_key(sorted(files.items()))

    @cached_property
    def _work(self) -> Callable[[Job], Result]:
        return partial(do_job, self.base)

    def _key(self, job: Job) -> str:
        study = self.base.set(job.values).keys
        study.pop("sweep", None)
        return content_key(self._inputs_key, study, replace(job, name=""))

    def _finished(self, answers: Iterator[Result], key: str) -> Result:
        self.cache.put(key, result := next(answers))
        return result

    def __call__(self, jobs: list[Job]) -> list[Result]:
        keys = [self._key(job) for job in jobs]
        known: list[Any] = [self.cache.get(key) for key in keys]
        answers = iter(
            in_order(self._work, [job for job, had in zip(jobs, known, strict=True) if had is None])
        )
        return [
            self.step(job.name, self._finished, answers, key) if had is None
            else self.step(f"{job.name}, from the cache", lambda had=had: had)
            for job, key, had in zip(jobs, keys, known, strict=True)
        ]  # fmt: skip
