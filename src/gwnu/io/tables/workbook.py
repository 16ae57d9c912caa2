"""Workbooks in Excel's xlsx format, through openpyxl."""

import io
import re
import warnings
from collections.abc import Mapping
from datetime import datetime, time
from typing import Any

import openpyxl

from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.header import FEWEST_NAMED, count_required_names, holds_units, is_neutrino
from gwnu.io.tables.table import ColumnHeading, RawTable, check_length
from gwnu.model.errors import InputError, located
from gwnu.model.input_limits import MAX_CELLS, MAX_TITLE_LINES, check_count

_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(<v\s*/>|<v></v>)?</c>")

_NumberedRow = tuple[int, list[Any]]


def workbook_tables(
    data: bytes, members: Mapping[str, bytes], column_mapping: ColumnMapping
) -> list[RawTable]:
    """A table for each sheet that has a header. `members` are the workbook's files, unpacked."""
    for name, content in members.items():
        for match in _FORMULA_WITHOUT_VALUE.finditer(content if "worksheets/" in name else b""):
            # A formula that gives empty text has been calculated, and says so by its type.
            if b't="str"' not in content[content.rfind(b"<c ", 0, match.start()) : match.start()]:
                raise InputError("a formula has no value; open the workbook and save it again")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # it lets through whatever damaged data provokes
        raise InputError(f"damaged workbook: {abbreviated(str(error) or repr(error))}") from None
    tables = []
    for title, rows in sheets.items():
        with located(place := f"sheet {abbreviated(title)}"):
            tables += _table(rows, place, column_mapping)
    return tables


def _rows(sheet: Any) -> list[_NumberedRow]:
    sheet.reset_dimensions()  # some writers state them wrongly, and rows would be lost
    rows, cells = [], 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        check_length(number - MAX_TITLE_LINES)
        check_count(cells := cells + len(row), MAX_CELLS, "cells")
        if not all(map(is_blank, values := list(map(_value, row)))):
            rows.append((number, values))
    return rows


def _value(cell: Any) -> Any:
    value = cell.value
    if (
        isinstance(value, datetime)
        and value.time() == time()
        and "h" not in cell.number_format.lower()
    ):
        return value.date()
    return value


def _table(rows: list[_NumberedRow], place: str, column_mapping: ColumnMapping) -> list[RawTable]:
    texts = [
        ["" if c is None else str(c).strip() for c in row] for _, row in rows[:MAX_TITLE_LINES]
    ]
    scores = [count_required_names(names, column_mapping) for names in texts]
    if max(scores, default=0) < FEWEST_NAMED:
        return []
    at = scores.index(max(scores))
    names, (header_row, header) = texts[at], rows[at]

    def padded(row: list[Any]) -> list[Any]:
        return [*row, *[None] * len(names)][: len(names)]

    has_units = at + 1 < len(rows) and holds_units(rows[at + 1][1])
    units = padded(texts[at + 1] if has_units else [])
    headings = [ColumnHeading(name, unit or "") for name, unit in zip(names, units, strict=True)]
    for number, row in rows[:at]:
        if is_neutrino(padded(row), headings, column_mapping):
            raise InputError(f"row {number}: a neutrino above the header, in row {header_row}")
    body = [(number, padded(row)) for number, row in rows[at + 1 + has_units :] if row != header]
    return [
        RawTable(
            headings,
            [[row[position] for _, row in body] for position in range(len(names))],
            lambda row: f"{place}, row {body[row][0]}: ",
            f"{place}, row {header_row}: ",
            " ".join(cell for title in texts[:at] for cell in title),
        )
    ]
