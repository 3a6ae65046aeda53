"""What can be done with a study. What `gridtoll.api` does not list is for the command line."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gridtoll.api._runs import OUT, Folder, absolute, open_run
from gridtoll.expectations.checks import check_results, failures
from gridtoll.flows import launch
from gridtoll.flows.cycle import compute
from gridtoll.flows.quote import quote as quote_for
from gridtoll.flows.request import THREADS, Request
from gridtoll.flows.steps import Progress, Steps
from gridtoll.models.support.errors import CheckError, InputError
from gridtoll.tasks.runs.results import Results
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.steps.quote import Quote as Quote
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study
from gridtoll.tasks.study.draft import parse_setting as parse_setting
from gridtoll.tasks.study.newcomer import Newcomer

_Settings = Mapping[str, Any] | None


def allocate(study: Any, settings: _Settings = None) -> Results:
    """Solves and checks a study in memory. Writes nothing and starts no server."""
    case = load_case(find_study(study).set(settings or {}))
    results = compute(case, Steps(threads=THREADS), Cache())
    if failed := failures(check_results(results.tables, results.summary, swept=False)):
        raise CheckError(*failed)
    return results


def quote(
    study: Any,
    settings: _Settings = None,
    *,
    bus: str | int | Iterable[str | int],
    generator: float | None = None,
    demand: float | None = None,
    technology: str = "",
    out: Folder = OUT,
) -> Quote:
    """What a new generator or demand of so many MW would pay at one bus, or at each of several,
    and whose bills it would move. Publishes nothing; an envelope finds last year in `out`."""
    return priced_connection(study, settings, bus, generator, demand, technology, out)


def priced_connection(
    study: Any, settings: _Settings, bus: Any, generator: float | None, demand: float | None,
    technology: str, out: Folder, progress: Progress | None = None,
) -> Quote:  # fmt: skip
    buses = list(bus) if isinstance(bus, Iterable) and not isinstance(bus, str) else [bus]
    sizes = {k: mw for k, mw in (("generator", generator), ("demand", demand)) if mw is not None}
    if len(sizes) != 1 or not buses:
        raise InputError("A quote needs a bus, and the MW of either a generator or a demand.")
    ((side, mw),) = sizes.items()
    newcomers = [Newcomer(side, mw, str(each), technology) for each in buses]
    draft = find_study(study).set(settings or {})
    return quote_for(draft, newcomers, absolute(out), Steps(progress, THREADS))


def survey(study: Any, settings: _Settings) -> tuple[str, list[str], dict[str, int]]:
    """A valid study's name, its notes, and how much it holds of each kind."""
    cases = launch.validate_all(find_study(study).set(settings or {}))
    grid = cases[0].grid(cases[0].study.operating_point)
    counts = {
        "buses": len(grid.network.buses),
        "branches": len(grid.network.branches),
        "generators": int(grid.network.units.is_generator.sum()),
        "demands": int((~grid.network.units.is_generator).sum()),
        "contracts": len(grid.contracts),
        "snapshots": len(grid.snapshots) * (len(grid.snapshots) > 1),
    }
    return cases[0].study.name, list(dict.fromkeys(n for c in cases for n in c.notes)), counts


def check(study: Any, settings: _Settings = None) -> list[str]:
    """Reads and validates, and returns the notes. An InputError has every problem found."""
    return survey(study, settings)[1]


def publish(
    pipeline: str, study: Any, settings: _Settings, out: Folder, prefect: bool, cache: bool,
    workers: int | None, scheduler: str | None, progress: Progress | None = None,
) -> list[Run]:  # fmt: skip
    draft = find_study(study).set(settings or {})
    request = Request(pipeline, draft, absolute(out), cache, workers, scheduler)
    return launch.launch(request, prefect, progress)


def run(
    study: Any,
    settings: _Settings = None,
    *,
    out: Folder = OUT,
    prefect: bool = False,
    cache: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Publishes a tariff cycle. A study that lists years publishes each, and returns the last."""
    return publish("cycle", study, settings, out, prefect, cache, workers, scheduler)[-1]


def sweep(
    study: Any,
    settings: _Settings = None,
    *,
    out: Folder = OUT,
    prefect: bool = False,
    cache: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Publishes every combination in the study's [sweep]."""
    return publish("sweep", study, settings, out, prefect, cache, workers, scheduler)[-1]


def schedule(
    study: Folder,
    settings: _Settings = None,
    *,
    out: Folder = OUT,
    cron: str = "0 0 1 1 *",
    timezone: str = "UTC",
) -> None:
    """Serves the cycle as a Prefect deployment, until interrupted."""
    serve(study, settings, out, cron, timezone, lambda address: None)


def serve(
    study: Folder, settings: _Settings, out: Folder, cron: str, timezone: str,
    tell: Callable[[str], None],
) -> None:  # fmt: skip
    launch.serve(str(study), absolute(out), settings or {}, cron, timezone, tell)


def rerun(run: Folder | Run, *, prefect: bool = False) -> list[str]:
    """Recomputes from the folder, and returns changes of environment. Raises CheckError."""
    return recompute(run, prefect)


def recompute(run: Folder | Run, prefect: bool, progress: Progress | None = None) -> list[str]:
    return launch.launch_rerun(open_run(run), prefect, progress)
