"""Tables on stdout and progress on stderr. Users' names are printed as text, never as markup."""

import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.status import Status
from rich.table import Table
from rich.text import Text

_SECONDS_BETWEEN_LINES = 5.0


def printable(text: object) -> str:
    """Control characters could drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text))


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 250
    return console


def say(text: str = "") -> None:
    print(printable(text))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], texts: int = 1) -> None:
    """The first `texts` columns are words, and the rest figures."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        grid.add_column(
            Text(printable(header)),
            justify="left" if position < texts else "right",
            overflow="fold",
        )
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    _console().print(grid)


class _Running:
    """One status line for all the steps that are under way, on whichever threads."""

    def __init__(self) -> None:
        self._lines: dict[str, str] = {}
        self._status: Status | None = None
        self._lock = threading.Lock()

    def show(self, step: str, line: str | None, record: str | None = None) -> None:
        """No `line` ends the step. A `record` is printed for good."""
        with self._lock:
            status = self._status = self._status or _console(stderr=True).status("")
            self._lines[step] = line or ""
            if line is None:
                del self._lines[step]
            status.update(Text("; ".join(self._lines.values())))
            if self._lines:
                status.start()
            else:
                status.stop()
                self._status = None
            if record:
                status.console.print(record, style="dim")


_running = _Running()


@contextmanager
def progress(step: str) -> Iterator[Callable[[str], None]]:
    started, step, live = time.monotonic(), printable(step), _console(stderr=True).is_terminal
    last_line, cached, record = started, False, None

    def listen(news: str) -> None:
        nonlocal last_line, cached
        cached = news == "from the cache"
        if due := not live and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
        _running.show(step, f"{step}: {news}", f"         {step}: {news}" * due)

    _running.show(step, step)
    try:
        yield listen
        record = f"{time.monotonic() - started:6.1f} s {step}{', from the cache' * cached}"
    finally:
        _running.show(step, None, record)
