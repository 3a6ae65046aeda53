"""A graph of steps, and how it is run: at once here, or as Prefect tasks in orchestrated.py."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

from gridtoll.models.support.batches import reporting_to
from gridtoll.models.support.errors import GridtollError
from gridtoll.models.support.threads import one_blas_thread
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
        alongside: bool = False,
    ) -> None:
        self.name, self.work, self.arguments, self.cached = name, work, arguments, cached
        self.alongside = alongside
        given = (v for a in arguments for v in (a.values() if isinstance(a, dict) else [a]))
        self.needs: tuple[Step[Any], ...] = tuple(
            dict.fromkeys(each for each in (*given, *after) if isinstance(each, Step))
        )

    @property
    def kind(self) -> str:
        """Its name without what tells it from its like: "allocate", "power flow" or "point"."""
        return re.split(r":| \d| of ", self.name)[0]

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
    """Runs each step at most once. A value lives as long as its step does.

    Steps start in a fixed order. Those marked `alongside` share the `threads`; any other has the
    process to itself, as solvers take over signals and standard output, and have time limits.
    """

    year: int | None = None
    """Added to the steps' names, where one run covers several years."""

    def __init__(self, progress: Progress | None = None, threads: int = 1) -> None:
        self._progress, self._threads, self._stopping = progress, threads, Event()
        self._outcomes: WeakKeyDictionary[Step[Any], Any] = WeakKeyDictionary()

    def __call__(self, goal: Step[Value]) -> Value:
        with one_blas_thread():
            return self._reach(goal)

    def _reach(self, goal: Step[Value]) -> Value:
        """What only cached steps need is not computed, and counts as cached itself."""
        due, wanted = list(upstream(goal, self._succeeded, set())), {goal}
        for step in reversed(due):
            if step in wanted and step.known is None:
                wanted.update(step.needs)
        together: list[Step[Any]] = []
        for step in due:
            shares = step.alongside and step.known is None and self._threads > 1
            if not shares or set(step.needs) & set(together):
                self._finish(together)
                together = []
            if step not in wanted:
                self._show(step, lambda: None, cached=True)
            elif shares:
                together.append(step)
            else:
                self._finish([step])
        self._finish(together)
        return self._value(goal)

    def _finish(self, steps: list[Step[Any]]) -> None:
        """Of several failures, the one raised is that of the first step, whichever came first."""
        if len(steps) < 2:
            for step in steps:
                self._attempt(step)
            return
        pool = ThreadPoolExecutor(self._threads)
        try:
            for started in [pool.submit(copy_context().run, self._attempt, s) for s in steps]:
                started.result()
        except KeyboardInterrupt:
            self._stopping.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def _attempt(self, step: Step[Any]) -> None:
        if step not in self._outcomes:
            try:
                work = partial(self._compute, step)
                self._outcomes[step] = self._show(step, work, step.known is not None)
            except GridtollError as error:
                self._outcomes[step] = _Failed(error)
        self._value(step)

    def detached(self, step: Step[Value]) -> Step[Value]:
        """Stands for a finished step, without keeping the values of all that it needed."""
        alone = Step(step.name, partial(_same, value := self(step)))
        self._outcomes[alone] = value
        return alone

    def _name(self, step: Step[Any]) -> str:
        return step.name if self.year is None else f"{step.name} ({self.year})"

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
        def listen(news: str) -> None:
            # Only the main thread hears Ctrl-C, so the others stop at their next report.
            if self._stopping.is_set():
                raise KeyboardInterrupt
            if tell:
                tell(news)

        shown = self._progress(self._name(step)) if self._progress else nullcontext()
        with shown as tell, reporting_to(listen):
            if cached:
                listen("from the cache")
            return self._run(step, work, cached)

    def _run(self, step: Step[Any], work: Callable[[], Value], cached: bool) -> Value:
        return work()
