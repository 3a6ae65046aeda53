"""Recomputes a run from its folder alone, with no cache, and compares."""

from gridtoll.flows.cycle import compute
from gridtoll.flows.steps import Steps
from gridtoll.flows.sweep import compute_sweep
from gridtoll.models.support.errors import CheckError, NoSolutionError
from gridtoll.tasks.runs.compare import changed, differences
from gridtoll.tasks.runs.environment import environment
from gridtoll.tasks.runs.replay import draft_of
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.runs.verify import verify_files
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.study.case import load_case


def rerun(run: Run, step: Steps) -> list[str]:
    """Returns remarks that are no difference in the results."""
    step("verify the files", verify_files, run)
    draft = draft_of(run)
    remarks = [
        f"environment: {name} was {was or 'absent'}, and is {now or 'absent'}"
        for name, (was, now) in changed(run.manifest["environment"], environment()).items()
    ]
    try:
        if run.manifest["kind"] == "sweep":
            again = compute_sweep(draft, step, Cache())[1]
        else:
            again = compute(step("read the study", load_case, draft), step, Cache())
    except NoSolutionError as error:
        raise CheckError(
            "The run was published, and now has no solution.", *error.problems, *remarks
        ) from error
    counted, excused = step("compare", differences, run, again)
    if counted:
        raise CheckError(*counted, *remarks)
    return remarks + [f"same BTTA tariffs from other exchanges: {each}" for each in excused]
