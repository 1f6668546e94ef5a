"""The workbook holds the report's tables for Excel."""

import io
import math
import re

import pandas as pd
import xlsxwriter

from planner.core.messages import PLAIN, worded
from planner.plan.presentation import Presentation
from planner.render.document import Table, cell_text, decimals, is_numeric
from planner.render.scales import INK

_MOST_ROWS = 1_048_575
_MOST_TITLE_LETTERS = 31
_WIDEST_COLUMN = 90


def workbook_bytes(
    presentation: Presentation, tables: list[Table], notes: list[str], *quality: tuple[str, str]
) -> bytes:
    """Return report.xlsx, with a sheet for the summary and one for each table."""
    rows = [
        ("Verdict", presentation.verdict),
        *quality,
        *presentation.figures,
        *(("Needs attention", sentence) for sentence in presentation.attention),
        *(("Assumption", sentence) for sentence in presentation.assumptions),
        *(("Input", sentence) for sentence in notes),
        *((table.title, table.note) for table in tables if table.note),
    ]
    # A file's name may not be UTF-8.
    rows = [(item, worded(text, PLAIN).encode(errors="replace").decode()) for item, text in rows]
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for table in (Table("Summary", pd.DataFrame(rows, columns=["Item", "Value"])), *tables):
            _add_sheet(book, table)
    return file.getvalue()


def _add_sheet(book: xlsxwriter.Workbook, table: Table) -> None:
    sheet = book.add_worksheet(_sheet_name(table.title, [each.name for each in book.worksheets()]))
    header = book.add_format({"bold": True, "font_color": "#ffffff", "bg_color": INK})
    data = table.data.head(_MOST_ROWS).infer_objects()
    for place, (label, column) in enumerate(data.items()):
        values = column.tolist()
        longest = max((len(cell_text(value)) for value in values[:200]), default=0)
        width = min(max(longest, len(str(label)) + 2) + 2, _WIDEST_COLUMN)
        style = {"num_format": _number_format(column), "valign": "top"}
        sheet.set_column(
            place, place, width, book.add_format(style | {"text_wrap": longest > width})
        )
        sheet.write_string(0, place, str(label), header)
        for row, value in enumerate(values, start=1):
            if type(value) in (int, float) and math.isfinite(value):
                sheet.write_number(row, place, value)
            elif text := cell_text(value):
                # Unlike `write`, this never takes `=1+1` for a formula, nor a URL for a link.
                sheet.write_string(row, place, text)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(data), len(data.columns) - 1)


def _number_format(column: pd.Series) -> str:
    if not is_numeric(column):
        return "General"
    places = decimals(column)
    return "0.000E+00" if places is None else f"#,##0.{'0' * places}".rstrip(".")


def _sheet_name(title: str, taken: list[str]) -> str:
    name = re.sub(r"[\[\]:*?/\\']", " ", title).strip()[:_MOST_TITLE_LETTERS]
    if name and name.lower() not in map(str.lower, taken):
        return name
    return f"{name[: _MOST_TITLE_LETTERS - 4]} {len(taken) + 1}"
