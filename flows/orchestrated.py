"""The pipelines as Prefect flows, each step a task."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, serve, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.annotations import quote

from gridtoll.flows.request import Request
from gridtoll.flows.steps import Progress, Step, Steps, Value
from gridtoll.models.support.errors import InputError
from gridtoll.tasks.report.headline import as_markdown
from gridtoll.tasks.runs.previous import next_year
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.study.draft import find_study


class _Opaque:
    """Prefect walks every container that a task returns, which takes seconds for a big one."""

    def __init__(self, value: Any) -> None:
        self.value = value


@task(cache_policy=NO_CACHE, persist_result=False)
def _step(call: _Opaque) -> _Opaque:
    work, arguments = call.value
    return _Opaque(work(*arguments))


class TaskSteps(Steps):
    def _run(self, step: Step[Any], work: Callable[[], Value], cached: bool) -> Value:
        name = step.name
        named = _step.with_options(name=name.partition(":")[0], task_run_name=lambda: name)
        return named(quote(_Opaque((work, ())))).value


def with_artifacts(request: Request, step: Steps) -> list[Run]:
    runs = request.carry_out(step, with_prefect=True)
    for run in runs:
        create_markdown_artifact(
            as_markdown(run), key="gridtoll-summary", description="Published run"
        )
    return runs


def in_flow(
    name: str, about: str, progress: Progress | None, work: Callable[[Steps], Value]
) -> Value:
    """Flow parameters are stored on the server and limited in size, so the flow gets a name
    only."""

    @flow(name=f"gridtoll-{name}", persist_result=False)
    def pipeline(study: str) -> _Opaque:
        return _Opaque(work(TaskSteps(progress)))

    return pipeline(about).value


@flow(name="gridtoll-annual-cycle", persist_result=False, log_prints=True)
def annual_cycle(
    study: str, out: str = "data/processed", settings: dict[str, Any] | None = None
) -> str:
    """The deployment's flow. Of a study's years it runs the first that is not yet published."""
    folder = Path(out).expanduser().absolute()
    draft = next_year(find_study(study).set(settings or {}), folder)
    if draft is None:
        print("Every year of the study is published. Add the next one under [years].")
        return ""
    published = str(with_artifacts(Request("cycle", draft, folder), TaskSteps())[-1].folder)
    print(published)
    return published


def serve_deployment(
    name: str, parameters: dict[str, Any], cron: str, timezone: str, ready: Callable[[], None]
) -> None:
    try:
        deployment = annual_cycle.to_deployment(
            re.sub(r"[^\w. -]", "_", name),
            schedules=[Cron(cron, timezone=timezone)],
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except ValueError as error:
        raise InputError(f'The schedule "{cron}" in {timezone} is not valid: {error}') from error
    ready()
    # One run at a time, as each year may need the last. A stopped server keeps its schedule.
    serve(deployment, limit=1, print_starting_message=False, pause_on_shutdown=False)
