"""Tables on stdout and progress on stderr. Users' names are printed as text, never as markup."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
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


@contextmanager
def progress(step: str) -> Iterator[Callable[[str], None]]:
    console, started, step = _console(stderr=True), time.monotonic(), printable(step)
    last_line, cached = started, False

    with console.status(Text(step)) as status:

        def listen(news: str) -> None:
            nonlocal last_line, cached
            cached = news == "from the cache"
            status.update(Text(f"{step}: {news}"))
            if not console.is_terminal and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                console.print(f"         {step}: {news}")
                last_line = time.monotonic()

        yield listen
    console.print(
        f"{time.monotonic() - started:6.1f} s {step}{', from the cache' * cached}", style="dim"
    )
