"""gridtoll's public interface. Everything else under `gridtoll` may change between releases.

A `study` is a study file, its folder, an example's name, a network file or a pandapower net.
`settings` maps dotted study keys to values, as --set does; None removes a key.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gridtoll.expectations.checks import check_results, failures
from gridtoll.flows import launch as _launch
from gridtoll.flows.cycle import compute
from gridtoll.flows.request import Request
from gridtoll.flows.steps import Steps
from gridtoll.models.support.errors import CheckError, GridtollError, InputError, NoSolutionError
from gridtoll.tasks.report.files import rebuild_report_files
from gridtoll.tasks.runs.compare import Difference, diff_runs
from gridtoll.tasks.runs.explain import explain_bill
from gridtoll.tasks.runs.previous import attach_previous
from gridtoll.tasks.runs.results import Results
from gridtoll.tasks.runs.stored import Run, open_run, published_runs
from gridtoll.tasks.runs.verify import verify_files, verify_run
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study

__all__ = [
    "CheckError", "Difference", "GridtollError", "InputError", "NoSolutionError", "Results", "Run",
    "allocate", "check", "diff", "explain", "open_run", "report", "rerun", "run", "runs",
    "schedule", "sweep", "verify",
]  # fmt: skip

_Settings = Mapping[str, Any] | None
_Folder = str | Path
_OUT = "data/processed"


def _absolute(folder: _Folder) -> Path:
    return Path(folder).expanduser().absolute()


def allocate(study: Any, settings: _Settings = None) -> Results:
    """Solves and checks a study in memory. Writes nothing and starts no server."""
    case = load_case(find_study(study).set(settings or {}))
    attach_previous(case, None)
    results = compute(case, Steps(), Cache())
    if failed := failures(check_results(results.tables, results.summary, swept=False)):
        raise CheckError(*failed)
    return results


def check(study: Any, settings: _Settings = None) -> list[str]:
    """Reads and validates, and returns the notes. An InputError has every problem found."""
    cases = _launch.validate_all(find_study(study).set(settings or {}))
    return list(dict.fromkeys(note for case in cases for note in case.notes))


def run(
    study: Any,
    settings: _Settings = None,
    *,
    out: _Folder = _OUT,
    prefect: bool = False,
    cache: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Publishes a tariff cycle. A study that lists years publishes each, and returns the last."""
    draft = find_study(study).set(settings or {})
    return _launch.launch(
        Request("cycle", draft, _absolute(out), cache, workers, scheduler), prefect
    )[-1]


def sweep(
    study: Any,
    settings: _Settings = None,
    *,
    out: _Folder = _OUT,
    prefect: bool = False,
    cache: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Run:
    """Publishes every combination in the study's [sweep]."""
    draft = find_study(study).set(settings or {})
    return _launch.launch(
        Request("sweep", draft, _absolute(out), cache, workers, scheduler), prefect
    )[-1]


def schedule(
    study: _Folder,
    settings: _Settings = None,
    *,
    out: _Folder = _OUT,
    cron: str = "0 0 1 1 *",
    timezone: str = "UTC",
) -> None:
    """Serves the cycle as a Prefect deployment, until interrupted."""
    _launch.serve(str(study), _absolute(out), settings or {}, cron, timezone, lambda address: None)


def runs(out: _Folder = _OUT) -> list[Run]:
    """What has been published, oldest first."""
    return published_runs(_absolute(out))


def verify(run: _Folder | Run, digest: str | None = None) -> str:
    """Checks every hash and expectation, and returns the run's digest. Raises CheckError."""
    opened = open_run(run)
    verify_run(opened, digest)
    return opened.digest


def rerun(run: _Folder | Run, *, prefect: bool = False) -> list[str]:
    """Recomputes from the folder, and returns changes of environment. Raises CheckError."""
    return _launch.launch_rerun(open_run(run), prefect)


def explain(run: _Folder | Run, user: str) -> pd.DataFrame:
    """A line for each branch and for the residual, which add up to each of the user's charges."""
    verify_files(opened := open_run(run))
    return explain_bill(opened, str(user))


def diff(first: _Folder | Run, second: _Folder | Run) -> Difference:
    """What changed in the study, the inputs and the environment, and whose tariffs moved."""
    both = open_run(first), open_run(second)
    for opened in both:
        verify_files(opened)
    return diff_runs(*both)


def report(run: _Folder | Run, out: _Folder) -> Path:
    """Rebuilds report.html and tariffs.xlsx in `out`, and returns the report's path."""
    verify_files(opened := open_run(run))
    return rebuild_report_files(opened, _absolute(out))
