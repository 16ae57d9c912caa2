"""Reads small tables other than neutrino lists, such as good runs or GW event properties."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from gwnu.io import timestamps
from gwnu.io.decoding import FITS_MAGIC, Unpacker, decode
from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import is_blank, last_digit_step, read_number
from gwnu.io.tables.column_names import plain_name
from gwnu.io.tables.formats.whole_files import ZIP_MAGIC, self_describing_reader
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES, MAX_UNPACKED_BYTES

T = TypeVar("T")
IsHeader = Callable[[Sequence[str]], bool]  # is given names as `plain_name` returns them


def read_small_table(
    data: bytes, is_header: IsHeader, unnamed: Sequence[str] = ()
) -> RawTable | None:
    """Return the first table in a file whose names satisfy `is_header`, or None if there is none.

    A text file without such a header is accepted if its rows fit the column names `unnamed`.
    """
    data = Unpacker(data, MAX_UNPACKED_BYTES).read_rest()
    if data.startswith(ZIP_MAGIC):
        raise InputError(
            "this is a zip archive or a workbook; save the table as CSV", code="unsupported-format"
        )
    if data.startswith(FITS_MAGIC):
        from gwnu.io.tables.formats.astropy_formats import fits_tables

        tables = fits_tables(data)
    elif read := self_describing_reader(data[:40_000]):
        tables = read(data)
    else:
        return _text_table(decode(data).split("\n"), is_header, unnamed)
    return next((table for table in tables if is_header(plain_column_names(table))), None)


def plain_column_names(table: RawTable) -> list[str]:
    """Return a table's column names, normalised by `plain_name`."""
    return [plain_name(heading.name) for heading in table.headings]


def read_column(table: RawTable, column: int, read: Callable[[Any], T]) -> list[T | None]:
    """Apply `read` to each cell of a column. Blank cells give None, and errors name the cell."""
    values = []
    for row, cell in enumerate(table.column(column)):
        try:
            values.append(None if is_blank(cell) else read(cell))
        except InputError as error:
            name = abbreviated(table.headings[column].name)
            raise InputError(
                f"{table.place(row)}{name} is {abbreviated(cell)}: {error}", code=error.code
            ) from None
    return values


def read_time(cell: Any, name: str) -> float:
    """Read a time as POSIX seconds, from a column whose normalised name is `name`.

    A text with a colon is ISO 8601. A number is an MJD, unless the name contains "gps" or "unix".
    """
    if isinstance(cell, str) and ":" in cell:
        return timestamps.from_iso(cell)
    count = read_number(cell)
    if "E+" in str(cell).upper() and last_digit_step(cell) > 1:
        raise InputError(
            "rounded by a spreadsheet; format the column as text", code="rounded-by-spreadsheet"
        )
    if "gps" in name:
        return timestamps.from_gps(count)
    if "unix" in name:
        return timestamps.from_unix(count)
    if count > timestamps.LARGEST_MJD:
        raise InputError(
            "too large for an MJD; if it is GPS or Unix time, say so in the column's name",
            code="time-scale-ambiguous",
        )
    return timestamps.from_mjd(count)


def _text_table(lines: list[str], is_header: IsHeader, unnamed: Sequence[str]) -> RawTable | None:
    """Read delimited text as `read_small_table` describes."""
    names = list(unnamed)
    header_line = 0  # counted from 1, so 0 means that there is no header
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        cells = _split(line.lstrip("# "))
        if is_header([*map(plain_name, cells)]):
            # A comment may name the columns too, so the last match above the data wins.
            names = cells
            header_line = number
        if header_line and line.strip() and not line.lstrip().startswith("#"):
            break
    while names and not names[-1]:
        names.pop()
    rows = {}
    for number, line in enumerate(lines[header_line:], start=header_line + 1):
        cells = _split(line)
        if not any(cells) or cells[0].startswith("#") or cells[: len(names)] == names:
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            if not header_line:
                return None
            raise InputError(
                f"line {number}: expected {len(names)} values, found {len(cells)}",
                code="wrong-cell-count",
            )
        rows[number] = cells
    numbers = list(rows)
    columns = [[row[position] for row in rows.values()] for position in range(len(names))]
    table = RawTable([*map(ColumnHeading, names)], columns, lambda row: f"line {numbers[row]}: ")
    return table if header_line or rows else None


def _split(line: str) -> list[str]:
    """Split a line at tabs, semicolons, bars or commas, whichever comes first in that list.

    A line with none of them is split at spaces, and a unit in brackets stays with the name before
    it.
    """
    if not (
        delimiter := next((delimiter for delimiter in "\t;|," if delimiter in line.strip()), None)
    ):
        return re.findall(r"\S+(?:\s+[(\[]\S*[)\]])?", line.replace('"', ""))
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as error:
        raise InputError(f"damaged CSV: {error}", code="damaged-file") from None
