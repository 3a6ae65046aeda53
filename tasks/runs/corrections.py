"""Results that a release corrected, so that an older run's differences can be put in words."""

from collections.abc import Callable
from dataclasses import dataclass

from packaging.version import Version

from gridtoll.tasks.runs.stored import Run


@dataclass(frozen=True)
class Correction:
    version: str
    """The first release with the right result."""
    name: str
    about: str
    affects: Callable[[Run], bool]


CORRECTIONS = (Correction("0.2.0", "hour by hour", "x", lambda run: True),)


def made_by(run: Run) -> str:
    return run.manifest["environment"]["gridtoll"]


def made_before(run: Run, version: str) -> bool:
    return Version(made_by(run)) < Version(version)
