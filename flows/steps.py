"""A graph of steps, and how it is run: at once here, or as Prefect tasks in orchestrated.py."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

from gridtoll.models.support.batches import report, reporting_to
from gridtoll.models.support.errors import GridtollError
from gridtoll.tasks.steps.cache import Entry

Value = TypeVar("Value")
Progress = Callable[[str], AbstractContextManager[Callable[[str], None] | None]]
"""Entered for each step by name; gives what to tell of the step's progress."""


class Step(Generic[Value]):
    """Declares `work(*arguments)`. A step among the arguments, or among the values of a dict
    there, is an edge of the graph and stands for its value. `after` adds edges with no value."""

    def __init__(
        self,
        name: str,
        work: Callable[..., Value],
        *arguments: Any,
        after: "tuple[Step[Any] | None, ...]" = (),
        cached: Entry | None = None,
    ) -> None:
        self.name, self.work, self.arguments, self.cached = name, work, arguments, cached
        given = (v for a in arguments for v in (a.values() if isinstance(a, dict) else [a]))
        self.needs: tuple[Step[Any], ...] = tuple(
            dict.fromkeys(each for each in (*given, *after) if isinstance(each, Step))
        )

    @property
    def known(self) -> Any:
        return self.cached and self.cached.value


def upstream(
    goal: Step[Any], done: Callable[[Step[Any]], bool], seen: set[Step[Any]]
) -> Iterator[Step[Any]]:
    """The goal and all that it still needs, each after its own needs."""
    if goal not in seen and not done(goal):
        seen.add(goal)
        for need in goal.needs:
            yield from upstream(need, done, seen)
        yield goal


@dataclass(frozen=True)
class _Failed:
    error: GridtollError


def _same(value: Value) -> Value:
    return value


class Steps:
    """Runs steps in a fixed order, each at most once. A value lives as long as its step does."""

    def __init__(self, progress: Progress | None = None) -> None:
        self._progress = progress
        self._outcomes: WeakKeyDictionary[Step[Any], Any] = WeakKeyDictionary()

    def __call__(self, goal: Step[Value]) -> Value:
        """What only cached steps need is not computed, and counts as cached itself."""
        due, wanted = list(upstream(goal, self._succeeded, set())), {goal}
        for step in reversed(due):
            if step in wanted and step.known is None:
                wanted.update(step.needs)
        for step in due:
            if step not in wanted:
                self._show(step, lambda: None, cached=True)
                continue
            if step not in self._outcomes:
                try:
                    work = partial(self._compute, step)
                    self._outcomes[step] = self._show(step, work, step.known is not None)
                except GridtollError as error:
                    self._outcomes[step] = _Failed(error)
            self._value(step)
        return self._value(goal)

    def detached(self, step: Step[Value]) -> Step[Value]:
        """Stands for a finished step, without keeping the values of all that it needed."""
        alone = Step(step.name, partial(_same, value := self(step)))
        self._outcomes[alone] = value
        return alone

    def _succeeded(self, step: Step[Any]) -> bool:
        return step in self._outcomes and not isinstance(self._outcomes[step], _Failed)

    def _value(self, argument: Any) -> Any:
        if isinstance(argument, dict) and any(isinstance(v, Step) for v in argument.values()):
            return {key: self._value(each) for key, each in argument.items()}
        outcome = self._outcomes[argument] if isinstance(argument, Step) else argument
        if isinstance(outcome, _Failed):
            raise outcome.error
        return outcome

    def _compute(self, step: Step[Any]) -> Any:
        if step.known is not None:
            return step.known
        value = step.work(*map(self._value, step.arguments))
        if step.cached:
            step.cached.keep(value)
        return value

    def _show(self, step: Step[Any], work: Callable[[], Value], cached: bool) -> Value:
        with (
            self._progress(step.name) if self._progress else nullcontext() as listener,
            reporting_to(listener),
        ):
            if cached:
                report("from the cache")
            return self._run(step, work, cached)

    def _run(self, step: Step[Any], work: Callable[[], Value], cached: bool) -> Value:
        return work()
