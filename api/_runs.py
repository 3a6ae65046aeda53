"""Finds and verifies published runs, with no solver imported."""

from pathlib import Path

from gridtoll.tasks.runs.results import Results as Results
from gridtoll.tasks.runs.stored import Run as Run
from gridtoll.tasks.runs.stored import open_run as open_run
from gridtoll.tasks.runs.stored import published_runs

Folder = str | Path
OUT = "data/processed"


def absolute(folder: Folder) -> Path:
    return Path(folder).expanduser().absolute()


def runs(out: Folder = OUT) -> list[Run]:
    """What has been published, oldest first."""
    return published_runs(absolute(out))


def verify(run: Folder | Run, digest: str | None = None) -> str:
    """Checks every hash and expectation, and returns the run's digest. Raises CheckError."""
    count_checks(opened := open_run(run), digest)
    return opened.digest


def count_checks(run: Run, digest: str | None) -> int:
    from gridtoll.tasks.runs.verify import verify_run

    return len(verify_run(run, digest))
