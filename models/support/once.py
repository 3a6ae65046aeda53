"""Remembers what is worked out from a frozen object, without writing to that object."""

import weakref
from collections.abc import Callable
from functools import wraps
from threading import RLock
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def once_for_each(function: Function) -> Function:
    """Keeps a pure function's results for as long as its first argument lives.

    Further arguments must be hashable. A result that refers to the first argument keeps both
    alive for ever.
    """
    held: dict[int, tuple[Any, dict[Any, Any]]] = {}

    @wraps(function)
    def remembered(subject: Any, *arguments: Any) -> Any:
        fresh: tuple[Any, dict[Any, Any]] = RLock(), {}
        lock, results = entry = held.setdefault(id(subject), fresh)
        if entry is fresh:
            weakref.finalize(subject, held.pop, id(subject), None)
        with lock:
            if arguments not in results:
                results[arguments] = function(subject, *arguments)
            return results[arguments]

    return cast(Function, remembered)
