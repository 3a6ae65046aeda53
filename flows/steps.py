"""How a pipeline runs its steps: at once here, or as Prefect tasks in orchestrated.py."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from gridtoll.models.support.batches import reporting_to

Value = TypeVar("Value")
Progress = Callable[[str], AbstractContextManager[Callable[[str], None] | None]]
"""Entered for each step by name; gives what to tell of the step's progress."""


@dataclass(frozen=True)
class Steps:
    progress: Progress | None = None

    def __call__(self, name: str, work: Callable[..., Value], *arguments: Any) -> Value:
        with self._shown(name):
            return self._run(name, work, arguments)

    def _run(self, name: str, work: Callable[..., Value], arguments: tuple[Any, ...]) -> Value:
        return work(*arguments)

    @contextmanager
    def _shown(self, name: str) -> Iterator[None]:
        with (
            self.progress(name) if self.progress else nullcontext() as listener,
            reporting_to(listener),
        ):
            yield
