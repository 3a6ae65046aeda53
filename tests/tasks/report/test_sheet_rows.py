import io

import numpy as np
import pandas as pd
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from gridtoll.tasks.report.sheet_rows import with_rows

TEXTS = st.text(st.characters(codec="utf-8", max_codepoint=0x2FF), min_size=1) | st.sampled_from(
    ["=1+1", "_x0041_", " padded ", "<b>&amp;", "007", "⚡"]
)


@given(st.lists(st.tuples(TEXTS, st.floats(), st.booleans()), min_size=1, max_size=30))
def test_another_reader_finds_the_same_cells(rows):
    table, skeleton = pd.DataFrame(rows), io.BytesIO()
    with xlsxwriter.Workbook(skeleton, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.set_column(0, 2, 10, book.add_format({"num_format": "0.00"}))
        sheet.write_row(0, 0, "abc")
    filled = io.BytesIO(with_rows(skeleton.getvalue(), {1: table}))
    read = CalamineWorkbook.from_filelike(filled).get_sheet_by_index(0).to_python()
    assert read[1:] == [[text, x if np.isfinite(x) else "", flag] for text, x, flag in rows]
