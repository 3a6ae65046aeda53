"""Finds and verifies published runs, with no solver imported."""

from pathlib import Path

from gridtoll.tasks.runs.results import Results as Results
from gridtoll.tasks.runs.stored import Run as Run
from gridtoll.tasks.runs.stored import find_run, published_runs

Folder = str | Path
OUT = "data/processed"


def absolute(folder: Folder) -> Path:
    return Path(folder).expanduser().absolute()


def open_run(folder: Folder | Run, *, out: Folder = OUT) -> Run:
    """From its folder. "latest", a study's name or NAME:YEAR is the newest such run in `out`."""
    return find_run(folder, absolute(out))


def runs(out: Folder = OUT) -> list[Run]:
    """What has been published, oldest first."""
    return published_runs(absolute(out))


def verify(run: Folder | Run, digest: str | None = None) -> str:
    """Checks every hash and expectation, and returns the run's digest. Raises CheckError."""
    count_checks(opened := open_run(run), digest)
    return opened.digest


def litter(run: Run) -> list[str]:
    from gridtoll.tasks.runs.verify import litter

    return litter(run)


def count_checks(run: Run, digest: str | None) -> int:
    from gridtoll.tasks.runs.verify import verify_run

    return len(verify_run(run, digest))
