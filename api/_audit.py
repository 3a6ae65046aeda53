"""Explains, compares and words published runs."""

from pathlib import Path

import pandas as pd

from gridtoll.api._runs import Folder, absolute, open_run
from gridtoll.tasks.report import headline as headline
from gridtoll.tasks.report.files import rebuild_report_files
from gridtoll.tasks.runs.compare import TOLERANCE as TOLERANCE
from gridtoll.tasks.runs.compare import Difference as Difference
from gridtoll.tasks.runs.compare import diff_runs
from gridtoll.tasks.runs.explain import explain_bill
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.runs.verify import verify_files


def explain(run: Folder | Run, user: str) -> pd.DataFrame:
    """A line for each branch and for the residual, which add up to each of the user's charges.
    Its losses have a line too, in the columns loss_mwh and loss_charge."""
    verify_files(opened := open_run(run))
    return explain_bill(opened, str(user))


def diff(first: Folder | Run, second: Folder | Run) -> Difference:
    """What changed in the study, the inputs and the environment, and whose tariffs moved."""
    both = open_run(first), open_run(second)
    for opened in both:
        verify_files(opened)
    return diff_runs(*both)


def report(run: Folder | Run, out: Folder) -> Path:
    """Rebuilds report.html and tariffs.xlsx in `out`, and returns the report's path."""
    verify_files(opened := open_run(run))
    return rebuild_report_files(opened, absolute(out))
