"""Starts a pipeline, directly or as a Prefect flow. Only the latter imports Prefect."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gridtoll.expectations.checks import load_engine
from gridtoll.flows.request import THREADS, Request
from gridtoll.flows.rerun import rerun
from gridtoll.flows.session import prefect_session
from gridtoll.flows.steps import Progress, Step, Steps
from gridtoll.flows.sweep import validate_sweep
from gridtoll.models.support.errors import InputError
from gridtoll.tasks.files.problems import Problems
from gridtoll.tasks.runs.checker import is_ready_in_advance
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.sources.source import LIBRARIES
from gridtoll.tasks.study.case import Case, load_case
from gridtoll.tasks.study.draft import Draft, Settings, find_study, flattened
from gridtoll.tasks.study.sweep import read_sweep


def validate(draft: Draft, pipeline: str) -> list[Case]:
    if pipeline == "sweep":
        return validate_sweep(read_sweep(draft))
    problems, cases = Problems(), []
    for year in draft.each_year():
        with problems.gathered():
            cases.append(load_case(year))
    problems.raise_any()
    return cases


def validate_all(draft: Draft) -> list[Case]:
    """The cycle and, if there is one, the sweep. A z_max of "auto" leaves only the sweep."""
    keys, problems, cases = draft.keys, Problems(), []
    sweep_only = "auto" in (
        value for key, value in flattened(keys).items() if key.startswith("methods.")
    )
    swept = [draft.each_year()[0]] if "sweep" in keys or sweep_only else []
    for each, pipeline in [(draft, "cycle")] * (not sweep_only) + [
        (year, "sweep") for year in swept
    ]:
        with problems.gathered():
            cases += validate(each, pipeline)
    problems.raise_any()
    return cases


def check_out_folder(out: Path) -> None:
    nearest = next(path for path in (out, *out.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(
            f"{nearest} is a file, so nothing can be published under it. Choose another folder."
        )


def _session(progress: Progress | None, meanwhile: Callable[[], Any]) -> Any:
    return prefect_session(partial(Steps(progress), Step("start Prefect", meanwhile)))


def launch(request: Request, prefect: bool, progress: Progress | None = None) -> list[Run]:
    check_out_folder(request.out)
    if not prefect:
        return request.carry_out(Steps(progress, request.threads))

    def meanwhile() -> None:
        """Bad input is refused without waiting for the server, and the files are parsed once."""
        validate(request.draft, request.pipeline)
        if not is_ready_in_advance():
            load_engine()

    with _session(progress, meanwhile):
        from gridtoll.flows.orchestrated import request_flow

        return request_flow(request, progress)


def launch_rerun(run: Run, prefect: bool, progress: Progress | None = None) -> list[str]:
    if not prefect:
        return rerun(run, Steps(progress, THREADS))
    with _session(progress, lambda: None):
        from gridtoll.flows.orchestrated import rerun_flow

        return rerun_flow(run, progress)


def serve(
    study: str, out: Path, settings: Settings, cron: str, timezone: str, tell: Callable[[str], None]
) -> None:
    """Blocks until interrupted. Each run reads the study afresh."""
    check_out_folder(out)
    if not study.startswith(LIBRARIES) and Path(study).expanduser().exists():
        study = str(Path(study).expanduser().absolute())
    draft = find_study(study).set(settings)
    with prefect_session(lambda: validate(draft, "cycle"), with_scheduler=True) as address:
        from gridtoll.flows.orchestrated import serve_deployment

        parameters = {"study": study, "out": str(out), "settings": dict(settings)}
        serve_deployment(
            str(draft.keys["name"]), parameters, cron, timezone, partial(tell, address)
        )
