"""Reads Excel workbooks (xlsx) with openpyxl."""

import io
import re
from collections.abc import Mapping
from datetime import datetime, time
from typing import Any

import openpyxl

from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.formats.header import is_data_row, is_units_row
from gwnu.io.tables.options import ColumnMatcher
from gwnu.io.tables.table import ColumnHeading, RawTable, check_row_count, library_errors
from gwnu.model.errors import InputError, located
from gwnu.model.input_limits import MAX_CELLS, MAX_TITLE_LINES, check_count

_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(<v\s*/>|<v></v>)?</c>")

_NumberedRow = tuple[int, list[Any]]


def workbook_tables(
    data: bytes, members: Mapping[str, bytes], matcher: ColumnMatcher
) -> list[RawTable]:
    """Return a table for each sheet with a header. `members` are the workbook's unzipped files."""
    for name, content in members.items():
        for match in _FORMULA_WITHOUT_VALUE.finditer(content if "worksheets/" in name else b""):
            # The type "str" marks a formula that was calculated, and whose value is empty text.
            if b't="str"' not in content[content.rfind(b"<c ", 0, match.start()) : match.start()]:
                raise InputError(
                    "a formula has no value; open the workbook and save it again",
                    code="formula-without-value",
                )
    with library_errors("workbook"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    tables = []
    for title, rows in sheets.items():
        location = f"sheet {abbreviated(title)}"
        with located(location):
            tables += _sheet_table(rows, location, matcher)
    return tables


def _rows(sheet: Any) -> list[_NumberedRow]:
    """Return the number and values of each row that is not blank."""
    sheet.reset_dimensions()  # some programs state the size wrongly, and rows would be lost
    rows = []
    n_cells = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        check_row_count(number - MAX_TITLE_LINES)
        n_cells += len(row)
        check_count(n_cells, MAX_CELLS, "cells")
        values = list(map(_value, row))
        if not all(map(is_blank, values)):
            rows.append((number, values))
    return rows


def _value(cell: Any) -> Any:
    """Return a cell's value. Midnight in a cell that displays no hours is a date without a time."""
    value = cell.value
    if (
        isinstance(value, datetime)
        and value.time() == time()
        and "h" not in cell.number_format.lower()
    ):
        return value.date()
    return value


def _sheet_table(rows: list[_NumberedRow], location: str, matcher: ColumnMatcher) -> list[RawTable]:
    """Return a list of the sheet's one table, or an empty list if the sheet has no header."""
    texts = [
        ["" if c is None else str(c).strip() for c in row] for _, row in rows[:MAX_TITLE_LINES]
    ]
    scores = [(matcher.count_required(names), len(matcher.quantities(names))) for names in texts]
    if not scores or max(scores)[0] < matcher.min_required:
        return []
    header_index = scores.index(max(scores))
    names = texts[header_index]
    header_row, header = rows[header_index]

    def padded(row: list[Any]) -> list[Any]:
        return [*row, *[None] * len(names)][: len(names)]

    has_units = header_index + 1 < len(rows) and is_units_row(rows[header_index + 1][1])
    units = padded(texts[header_index + 1] if has_units else [])
    headings = [ColumnHeading(name, unit or "") for name, unit in zip(names, units, strict=True)]
    for number, row in rows[:header_index]:
        if is_data_row(padded(row), names, matcher):
            raise InputError(
                f"row {number}: a row of data above the header, in row {header_row}",
                code="row-above-header",
            )
    body_start = header_index + (2 if has_units else 1)
    body = [(number, padded(row)) for number, row in rows[body_start:] if row != header]
    return [
        RawTable(
            headings,
            [[row[position] for _, row in body] for position in range(len(names))],
            lambda row: f"{location}, row {body[row][0]}: ",
            f"{location}, row {header_row}: ",
            " ".join(cell for title in texts[:header_index] for cell in title),
        )
    ]
