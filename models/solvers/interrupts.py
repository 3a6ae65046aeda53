"""Ctrl-C and SIGTERM while a solver runs.

Python acts on a signal only when it next runs, which is inside one of the solver's callbacks, and
solvers turn an exception there into a status such as "solve error". So the exception is held, the
solver is asked to stop, and the exception is raised once the solver has returned.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any


@contextmanager
def interruptible(stop: Callable[[], Any] = lambda: None) -> Iterator[Callable[[], bool]]:
    """`stop` tells the solver to give up. One that asks instead is given the yielded function."""
    held: list[BaseException] = []

    def hold(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            held.append(error)
            stop()

    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in signal.SIGINT, signal.SIGTERM:
                    if callable(handler := signal.getsignal(number)):
                        stack.callback(signal.signal, number, handler)
                        signal.signal(number, partial(hold, handler))
            yield lambda: bool(held)
    finally:
        if held:
            raise held[0]
