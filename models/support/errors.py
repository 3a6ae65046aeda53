"""The failures that users see, each with its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches


class GridtollError(Exception):
    """A failure with one readable message for each problem."""

    exit_status = 1

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class InputError(GridtollError):
    """The study or one of its files is wrong."""

    exit_status = 2


class NoSolutionError(GridtollError):
    """The input is well formed, but has no solution or the solver found none."""

    exit_status = 3
    repeatable = True
    """Whether another try would end alike. Only then may a cache keep the failure."""


class InfeasibleError(NoSolutionError):
    """The method with this label found no dispatch within its bounds."""

    def __init__(self, label: str, reason: str, proved: bool, repeatable: bool) -> None:
        super().__init__(f"methods.{label}: {reason}")
        self.label, self.reason, self.proved, self.repeatable = label, reason, proved, repeatable

    def __reduce__(self) -> tuple[type, tuple[str, str, bool, bool]]:
        return type(self), (self.label, self.reason, self.proved, self.repeatable)


class SolverError(NoSolutionError):
    """A solver broke down, which says nothing of whether there is a solution."""

    repeatable = False


class CheckError(GridtollError):
    """A result failed its checks, or differs from what was published."""

    exit_status = 4


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""


def in_snapshot(label: str) -> str:
    """The words that place a failure; none for a study without snapshots."""
    return f' in snapshot "{label}"' if label else ""
