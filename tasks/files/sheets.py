"""CSV, xlsx and Parquet files as rows of cells, before any column is understood."""

import csv
import datetime
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from gridtoll.models.support.errors import InputError
from gridtoll.models.support.once import once_for_each
from gridtoll.models.support.quiet import quietly
from gridtoll.tasks.files.archives import checked_zip
from gridtoll.tasks.files.inputs import Inputs, Reading, normal
from gridtoll.tasks.files.limits import refuse_above
from gridtoll.tasks.files.text import decoded

HEADER_WITHIN_ROWS = 50
_DELIMITERS = ",;\t|"
_UNCALCULATED = re.compile(rb"<(?:/(?:\w+:)?f|(?:\w+:)?f(?: [^>]*)?/)>(?!<(?:\w+:)?v>[^<])")
Row = Sequence[Any]
"""Each cell is text, blank if empty, or a float that the file stored as a number."""


@dataclass(frozen=True)
class Sheet:
    where: str
    rows: list[Row]
    delimiter: str = ""


def folded(header: object) -> str:
    """Headers match whatever their case, spaces and brackets."""
    return re.sub(r"[\W_]+", "_", str(header).casefold()).strip("_")


def as_text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def delimited(name: str, text: str, headers_in: Callable[[Row], int]) -> Sheet:
    """The delimiter is the one under which some early row has the most known headers."""

    def rows(source: str, delimiter: str) -> Any:
        return csv.reader(
            io.StringIO(source, newline=""), delimiter=delimiter, skipinitialspace=True
        )

    def fit(delimiter: str) -> int:
        early = islice(rows(text[:2_000_000], delimiter), HEADER_WITHIN_ROWS)
        try:
            return max(map(headers_in, early), default=0)
        except csv.Error:
            return 0

    delimiter = max(_DELIMITERS, key=fit)
    refuse_above("cells in a table", text.count(delimiter) + text.count("\n"), name)
    reader, read = rows(text, delimiter), list[Row]()
    try:
        for row in reader:
            read.append([cell.strip() for cell in row])
    except csv.Error as error:
        raise InputError(
            f"{name}, row {len(read) + 1}: {error}. Look for an unclosed quote."
        ) from error
    if text.count('"') % 2 and any("\n" in cell for cell in read[-1]):
        raise InputError(f"{name}, row {len(read)}: a quote is never closed. Close or remove it.")
    return Sheet(name, read, delimiter)


def _cell(value: Any, number_format: str | None = None) -> Any:
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().replace("T", " ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if number_format and re.fullmatch("00+", number_format) and value == int(value):
        return str(int(value)).zfill(len(number_format))
    return str(value) if isinstance(value, int) else float(value)


def _workbook_cells(name: str, data: bytes, computed: bool) -> dict[str, list[Row]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
    sheets: dict[str, list[Row]] = {}
    for sheet in book.worksheets:
        # Some programs state a wrong size, which would cut rows off.
        sheet.reset_dimensions()
        sheets[sheet.title], cells = [], 0
        for row in sheet.iter_rows():
            refuse_above("cells in a table", cells := cells + len(row), name)
            sheets[sheet.title].append(
                [
                    None if computed and c.value is None and c.data_type == "n"
                    else _cell(c.value, c.number_format if c.data_type == "n" else None)
                    for c in row
                ]
            )  # fmt: skip
    return sheets


def _workbook(name: str, data: bytes) -> dict[str, Sheet]:
    archive = checked_zip(name, data, "an xlsx workbook")
    try:
        with quietly("openpyxl"):
            values = _workbook_cells(name, data, computed=True)
            parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
            uncalculated = any(_UNCALCULATED.search(part) for part in parts)
            written = _workbook_cells(name, data, computed=False) if uncalculated else values
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name}: cannot be read as a workbook ({error}). Save it as xlsx."
        ) from error
    # A formula that was never calculated shows as itself, and so cannot pass for a blank.
    return {
        title: Sheet(
            f'{name}, sheet "{title}"',
            [
                [(text or "") if cell is None else cell for cell, text in zip(*both, strict=True)]
                for both in zip(rows, written[title], strict=True)
            ],
        )
        for title, rows in values.items()
    }


def workbook(reading: Reading, name: str) -> dict[str, Sheet]:
    """By folded title."""
    return _sheets(reading.inputs, normal(name))


@once_for_each
def _sheets(inputs: Inputs, name: str) -> dict[str, Sheet]:
    return {folded(title): sheet for title, sheet in _workbook(name, inputs.read(name)).items()}


def _parquet(name: str, data: bytes) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data))
        stored = file.metadata
        refuse_above("cells in a table", stored.num_rows * stored.num_columns, name)
        groups = map(stored.row_group, range(stored.num_row_groups))
        refuse_above("bytes unpacked", sum(group.total_byte_size for group in groups), name)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name}: cannot be read as Parquet ({error}). Write it again.") from error
    columns = [
        values.to_pylist()
        if pa.types.is_floating(values.type) and not values.null_count
        else [_cell(value) for value in values.to_pylist()]
        for values in table.columns
    ]
    # pandas stores an unnamed index under this name.
    header = ["" if title.startswith("__index_level_") else title for title in table.column_names]
    return Sheet(name, [header, *zip(*columns, strict=True)])


def read_sheet(reading: Reading, name: str, title: str, headers_in: Callable[[Row], int]) -> Sheet:
    """From a workbook: the sheet called `title`, or else the only one with known headers."""
    name = normal(name)
    data = reading.inputs.read(name)
    if data.startswith(b"PAR1") or name.lower().endswith(".parquet"):
        return _parquet(name, data)
    if not (data.startswith(b"PK\3\4") or name.lower().endswith((".xlsx", ".xlsm", ".xls"))):
        return delimited(name, decoded(name, data, reading.notes, reading.encoding), headers_in)
    sheets = workbook(reading, name)
    if title in sheets:
        return sheets[title]
    fitting = [s for s in sheets.values() if any(map(headers_in, s.rows[:HEADER_WITHIN_ROWS]))]
    if len(fitting) != 1:
        raise InputError(
            f'{name}: it is unclear which sheet to read. Name the right one "{title}".'
        )
    return fitting[0]
