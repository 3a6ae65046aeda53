"""Reads the assignments in a MATPOWER .m file. Nothing is executed."""

import re

import numpy as np

from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import InputError

_STRING = r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\""
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_COMMENT = re.compile(rf"({_STRING})|(\.\.\.)[^\n]*\n|[%#][^\n]*")
_HEADER = re.compile(r"\s*function\s+(?:\[?\s*(\w+)\s*\]?|\[[^\]\n]*\])\s*=[^\n]*")
_ASSIGNMENT = re.compile(
    rf"([\w.]+)[ \t\v]*=[ \t\v]*(\[(?:{_STRING}|[^\[\]'\"])*+\]|\{{(?:{_STRING}|[^{{}}'\"])*+\}}"
    rf"|{_STRING}|[-+]?[\d.]+(?:[eE][-+]?\d+)?)[ \t]*(?=[;,\n]|\Z)"
)
_FILLER = re.compile(r"(?:[\s;,]|\b(?:endfunction|end|return)\b)*")
_CONTINUED = "\v"
"""Stands for a line break after '...': it counts as a line, and does not end a row."""
_CURE = "Run the file in MATPOWER and write the result with savecase."


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + text.count(_CONTINUED, 0, position) + 1


def _matrix(name: str, text: str, start: int, end: int) -> Floats:
    rows: list[list[float]] = []
    for row in re.compile(r"[^;\n]+").finditer(text, start + 1, end - 1):
        cells = row.group().replace(",", " ").split()
        if not cells:
            continue
        try:
            rows.append([float(cell) for cell in cells])
        except ValueError:
            raise InputError(
                f"{name}, line {_line(text, row.start())}: a matrix may hold plain numbers only, "
                f'not "{row.group().strip()[:60]}". {_CURE}'
            ) from None
        if len(cells) != len(rows[0]):
            raise InputError(
                f"{name}, line {_line(text, row.start())}: this row has {len(cells)} numbers, "
                f"and the first row of its matrix has {len(rows[0])}. Make them alike."
            )
    return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)


def matrices(name: str, text: str, wanted: tuple[str, ...]) -> dict[str, Floats]:
    """The wanted numeric fields. Any statement but a plain assignment is refused."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block.group().count("\n"), text)
    text = _COMMENT.sub(lambda found: found[1] or (_CONTINUED if found[2] else ""), text)
    header = _HEADER.match(text)
    case = "mpc" if header is None else header[1]
    prefix = f"{case}." if case else ""
    position, fields = header.end() if header else 0, dict[str, Floats]()
    while True:
        filler = _FILLER.match(text, position)
        position = filler.end() if filler else position
        if position == len(text):
            return fields
        statement = _ASSIGNMENT.match(text, position)
        field = statement[1].removeprefix(prefix) if statement else ""
        if statement is None or statement[1] == case or field in fields:
            shown = text[position : position + 60].split("\n")[0].strip()
            raise InputError(
                f'{name}, line {_line(text, position)}: "{shown}" may alter the case, and '
                f"gridtoll runs no code. {_CURE}"
            )
        if field in wanted and statement[1].startswith(prefix):
            start, end = statement.span(2)
            bracketed = text[start] == "["
            fields[field] = _matrix(name, text, start - (not bracketed), end + (not bracketed))
        position = statement.end()
