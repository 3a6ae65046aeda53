"""A table's rows as a worksheet's XML, a column at a time.

XlsxWriter spends several microseconds on each cell, which is seconds on a real grid. It still
writes all else: the formats, the headings, the totals and the package.
"""

import io
import re
import zipfile
from collections.abc import Mapping
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name

_MOST_CHARACTERS = 32_767
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def _content(value: Any) -> str | None:
    """What follows a cell's attributes. Text is always a string cell, and never a formula."""
    if isinstance(value, str):
        text = _NOT_IN_XML.sub(lambda c: f"_x{ord(c[0]):04X}_", value[:_MOST_CHARACTERS])
        return f' t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is></c>'
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{int(value)}</v></c>'
    return f"><v>{float(value)!r}</v></c>" if np.isfinite(value) else None


def _joined(*parts: Any, **options: Any) -> Any:
    texts = (pa.scalar(part, pa.large_string()) if type(part) is str else part for part in parts)
    return pc.binary_join_element_wise(*texts, pa.scalar("", pa.large_string()), **options)


def _contents(values: pd.Series) -> Any:
    """Null for a blank cell."""
    if values.dtype.kind in "fi":
        numbers = pa.array(values.to_numpy(), mask=~np.isfinite(values.to_numpy()))
        return _joined("><v>", numbers.cast(pa.large_string()), "</v></c>")
    codes, distinct = pd.factorize(values)
    contents = pa.array([_content(value) for value in distinct], pa.large_string())
    return contents.take(pa.array(codes, mask=codes < 0))


def _rows(table: pd.DataFrame, styles: list[str]) -> bytes:
    number = pa.array(np.arange(2, len(table) + 2)).cast(pa.large_string())
    cells = [
        _joined(f'<c r="{xl_col_to_name(at)}', number, f'" s="{style}"', _contents(values))
        for at, ((_, values), style) in enumerate(zip(table.items(), styles, strict=True))
    ]
    rows = _joined('<row r="', number, '">', *cells, "</row>", null_handling="replace")
    end = np.frombuffer(rows.buffers()[1], np.int64)[len(rows)]
    return rows.buffers()[2][:end].to_pybytes()


def _filled(sheet: bytes, table: pd.DataFrame) -> bytes:
    styles = []
    for first, last, style in re.findall(
        rb'<col min="(\d+)" max="(\d+)"[^>]* style="(\d+)"', sheet
    ):
        styles += [style.decode()] * (int(last) - int(first) + 1)
    head, tail = sheet.split(b"</row>", 1)
    # A sheet with no totals would claim to end at its headings.
    head = re.sub(rb'(<dimension ref="A1:[A-Z]+)1"', rb"\g<1>%d" % (len(table) + 1) + b'"', head)
    return b"".join([head, b"</row>", _rows(table, styles), tail])


def with_rows(workbook: bytes, tables: Mapping[int, pd.DataFrame]) -> bytes:
    """`tables` are by sheet, counted from 1. Each goes under the first row, in its columns'
    formats."""
    by_name = {f"xl/worksheets/sheet{number}.xml": table for number, table in tables.items()}
    filled = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(filled, "w") as target:
        for member in source.infolist():
            data = source.read(member)
            if len(table := by_name.get(member.filename, ())):
                data = _filled(data, table)
            target.writestr(member, data, zipfile.ZIP_DEFLATED, compresslevel=1)
    return filled.getvalue()
