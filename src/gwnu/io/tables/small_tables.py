"""A small table of anything but neutrinos, in whichever form it was saved."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from gwnu.io import timestamps
from gwnu.io.decoding import FITS_MAGIC, Unpacker, decode
from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import is_blank, read_number, step_of
from gwnu.io.tables.column_names import plain_name
from gwnu.io.tables.formats import ZIP_MAGIC, self_describing_tables
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES, MAX_UNPACKED_BYTES

T = TypeVar("T")
IsHeader = Callable[[Sequence[str]], bool]  # of plain names


def read_small_table(
    data: bytes, is_header: IsHeader, unnamed: Sequence[str] = ()
) -> RawTable | None:
    """The table with such a header, or else bare rows of the columns `unnamed`."""
    data = Unpacker(data, MAX_UNPACKED_BYTES).read_rest()
    if data.startswith(ZIP_MAGIC):
        raise InputError("this is a zip archive or a workbook; save the table as CSV")
    if data.startswith(FITS_MAGIC):
        from gwnu.io.tables.astropy_formats import fits_tables

        tables = fits_tables(data)
    elif read := self_describing_tables(data[:40_000]):
        tables = read(data)
    else:
        return _text_table(decode(data).split("\n"), is_header, unnamed)
    return next((table for table in tables if is_header(names_in(table))), None)


def names_in(table: RawTable) -> list[str]:
    return [plain_name(heading.name) for heading in table.headings]


def read_column(table: RawTable, column: int, read: Callable[[Any], T]) -> list[T | None]:
    """None for a blank."""
    values = []
    for row, cell in enumerate(table.cells[column]):
        try:
            values.append(None if is_blank(cell) else read(cell))
        except InputError as error:
            name = abbreviated(table.headings[column].name)
            raise InputError(f"{table.place(row)}{name} is {abbreviated(cell)}: {error}") from None
    return values


def read_time(cell: Any, name: str) -> float:
    """ISO 8601 or an MJD, unless the column's plain name says GPS or Unix time."""
    if isinstance(cell, str) and ":" in cell:
        return timestamps.from_iso(cell)
    count = read_number(cell)
    if "E+" in str(cell).upper() and step_of(cell) > 1:
        raise InputError("rounded by a spreadsheet; format the column as text")
    if "gps" in name or "unix" in name:
        return (timestamps.from_gps if "gps" in name else timestamps.from_unix)(count)
    if count > timestamps.LARGEST_MJD:
        raise InputError("no MJD; if it is GPS or Unix time, say so in the column's name")
    return timestamps.from_mjd(count)


def _text_table(lines: list[str], is_header: IsHeader, unnamed: Sequence[str]) -> RawTable | None:
    names, above = list(unnamed), 0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        if is_header([*map(plain_name, cells := _split(line.lstrip("# ")))]):
            names, above = cells, number  # a remark may name the columns too, so the last wins
        if above and line.strip() and not line.lstrip().startswith("#"):
            break
    while names and not names[-1]:
        names.pop()
    rows = {}
    for number, line in enumerate(lines[above:], start=above + 1):
        cells = _split(line)
        if not any(cells) or cells[0].startswith("#") or cells[: len(names)] == names:
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            if not above:
                return None
            raise InputError(f"line {number}: expected {len(names)} values, found {len(cells)}")
        rows[number] = cells
    numbers, columns = [*rows], [[row[at] for row in rows.values()] for at in range(len(names))]
    table = RawTable([*map(ColumnHeading, names)], columns, lambda row: f"line {numbers[row]}: ")
    return table if above or rows else None


def _split(line: str) -> list[str]:
    """At the first of these marks that it has. A unit in brackets belongs to the name before it."""
    if not (mark := next((mark for mark in "\t;|," if mark in line.strip()), None)):
        return re.findall(r"\S+(?:\s+[(\[]\S*[)\]])?", line.replace('"', ""))
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=mark))]
    except csv.Error as error:
        raise InputError(f"damaged CSV: {error}") from None
