"""Recognises the format of a file that is in memory, and finds its tables of a given kind."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gwnu.io import json_text
from gwnu.io.decoding import FITS_MAGIC, decode
from gwnu.io.fields import abbreviated
from gwnu.io.tables.formats.header import not_this_kind
from gwnu.io.tables.formats.numpy_formats import NPY_MAGIC, numpy_tables
from gwnu.io.tables.formats.text import text_table
from gwnu.io.tables.options import ColumnMatcher
from gwnu.io.tables.table import ColumnHeading, RawTable, check_row_count
from gwnu.io.tables.unit_columns import is_unit_column
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_CELLS, MAX_TITLE_LINES, check_count, check_unpacked

ZIP_MAGIC = b"PK\x03\x04"
BINARY_MAGIC = (FITS_MAGIC, NPY_MAGIC, ZIP_MAGIC)
VOTABLE_START = re.compile(r"\s*+(?:<[?!](?s:--.*?--|[^>]*)>\s*+)*+<(?:\w+:)?VOTABLE\b")
# A table's title may also start with a bracket, so the next character is checked too. Leading
# comments are skipped here, so that JSON below a comment is reported as damaged JSON.
JSON_START = re.compile(r'\s*+(?:(?:#|//|```).*+\s*+)*+(\{|\[\s*+([\[\]{"]|$))')

_HEAD_CHARACTERS = 200 * MAX_TITLE_LINES
_ASTROPY_TEXT_FORMATS = {
    "ecsv": re.compile(r"\A\s*#\s*%ECSV"),
    "mrt": re.compile(r"^Byte-by-byte Description", re.MULTILINE | re.IGNORECASE),
    # IPAC has bars between the names but, unlike Markdown, not between the values.
    "ipac": re.compile(r"\A(\\.*\n|\s*\n)*+(\|.*\|[ \t]*\n){1,4}+([^|\n]*\w[^|\n]*(\n|\Z)|\s*\Z)"),
}


def tables_in(data: bytes, matcher: ColumnMatcher) -> list[RawTable]:
    """Return the tables of the matcher's kind in a file of any format, which is not gzipped."""
    if data.startswith(BINARY_MAGIC):
        return _chosen(_binary_tables(data, matcher), matcher)
    text = decode(data)
    if not text or text.isspace():
        raise InputError("it is empty", code="empty-file")
    if JSON_START.match(text):
        return _chosen(_json_tables(text), matcher)
    return text_tables(text, matcher)


def _binary_tables(data: bytes, matcher: ColumnMatcher) -> list[RawTable]:
    """Read the tables of a FITS, xlsx, npy or npz file."""
    if data.startswith(FITS_MAGIC):
        from gwnu.io.tables.formats.astropy_formats import fits_tables

        return fits_tables(data)
    members = _unzip(data) if data.startswith(ZIP_MAGIC) else {"": data}
    if "xl/workbook.xml" in members:
        from gwnu.io.tables.formats.workbook import workbook_tables

        return workbook_tables(data, members, matcher)
    if not all(member.startswith(NPY_MAGIC) for member in members.values()):
        raise InputError(
            "this is a zip archive or a spreadsheet, but not xlsx or npz; unpack or convert it",
            code="unsupported-format",
        )
    return numpy_tables(members, lambda name: matcher.meaning(ColumnHeading(name)))


def _json_tables(text: str) -> list[RawTable]:
    """Read JSON lines, a list of records, or the lists of records under an object's keys."""
    values = [value for _, value in json_text.read_values(text)]
    lists: list[Any] = [values]
    if len(values) == 1:
        lists += values[0].values() if isinstance(values[0], dict) else values
    units = _units_beside_records(values[0]) if len(values) == 1 else {}
    tables = []
    for records in reversed(lists):
        if isinstance(records, list) and all(isinstance(record, dict) for record in records):
            names = dict.fromkeys(name for record in (*records, units) for name in record)
            check_count(len(names) * len(records), MAX_CELLS, "cells")
            cells = [[record.get(name, units.get(name)) for record in records] for name in names]
            headings = [*map(ColumnHeading, names)]
            tables.append(RawTable(headings, cells, lambda row: f"record {row + 1}: "))
    return tables


def _units_beside_records(document: object) -> dict[str, Any]:
    """Return the fields of a JSON object, or of its metadata, that state its records' units."""
    if not isinstance(document, dict):
        return {}
    levels = document, document.get("meta"), document.get("metadata")
    fields = (field for level in levels if isinstance(level, dict) for field in level.items())
    return {name: value for name, value in fields if is_unit_column(name)}


def text_tables(text: str, matcher: ColumnMatcher) -> list[RawTable]:
    """Read a VOTable, ECSV, machine-readable (MRT), IPAC or delimited text.

    An ECSV file whose header astropy rejects is read as delimited text, if its units can be
    recovered.
    """
    if not (format_name := text_format(text)):
        return [text_table(text, matcher)]
    from gwnu.io.tables.formats import astropy_formats

    if format_name == "votable":
        return _chosen(astropy_formats.votables(text), matcher)
    try:
        tables = astropy_formats.text_tables(text, format_name)
    except InputError:
        if format_name != "ecsv" or (units := _loose_ecsv_units(text)) is None:
            raise
        table = text_table(text, matcher)
        headings = [h._replace(unit=units.get(h.name, h.unit)) for h in table.headings]
        tables = [replace(table, headings=headings, remarks="")]
    # Several tables are ECSV files that were joined end to end, and all of them count.
    return [chosen for table in tables for chosen in _chosen([table], matcher)]


def text_format(text: str) -> str | None:
    """Return astropy's name for the format of a text, or None for delimited text."""
    if VOTABLE_START.match(text):
        return "votable"
    head = text[:_HEAD_CHARACTERS]
    return next((name for name, start in _ASTROPY_TEXT_FORMATS.items() if start.search(head)), None)


def has_a_row_per_line(text: str) -> bool:
    """Return whether a text's header plus any subset of its lines is again a valid table."""
    is_markup = JSON_START.match(text) or re.match(r"\s*<", text)
    return not is_markup and text_format(text) in (None, "ecsv")


def _loose_ecsv_units(text: str) -> dict[str, str] | None:
    """Return each column's unit from a damaged ECSV header, or None unless all can be recovered."""
    stated = re.findall(r"# - \{name: ([^,{]+), unit: ([^,{}]+)", text)
    return dict(stated) if 0 < len(stated) == text.count("unit:") else None


def _chosen(tables: Sequence[RawTable], matcher: ColumnMatcher) -> list[RawTable]:
    wanted = [tables[index] for index in wanted_tables(tables, [*map(len, tables)], matcher)]
    check_row_count(sum(map(len, wanted)))
    return wanted


def wanted_tables(
    tables: Sequence[RawTable], lengths: Sequence[int], matcher: ColumnMatcher
) -> list[int]:
    """Return the indices of the tables to read, among others such as good time intervals.

    A table that lacks a required column may be chosen too, so that the error names that column.
    """
    names = [[heading.name for heading in table.headings] for table in tables]
    counts = [matcher.count_required(table_names, or_ambiguous=True) for table_names in names]
    if max(counts, default=0) < matcher.min_required:
        listed = abbreviated(", ".join(name for table_names in names for name in table_names))
        raise not_this_kind(matcher, f"{listed} are not", matcher.kind.no_table_code)
    if not matcher.kind.joins_tables:
        return [max(range(len(tables)), key=lambda index: (counts[index], lengths[index]))]
    enough = min(max(counts), max(len(matcher.kind.required) - 1, matcher.min_required))
    return [index for index, count in enumerate(counts) if count >= enough]


def _unzip(data: bytes) -> dict[str, bytes]:
    """Return the members of a zip archive by name, within the limit on unpacked size.

    The stated sizes are checked first, and no member is read beyond its stated size.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            check_unpacked(sum(member.file_size for member in members))
            if any(
                m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members
            ):
                raise InputError(
                    "the zip archive is packed by an unusual method; unpack it first",
                    code="unsupported-format",
                )
            return {m.filename: archive.open(m).read(m.file_size) for m in members}
    except InputError:
        raise
    except Exception as error:  # damaged data can make zipfile raise any exception
        raise InputError(
            f"this is a zip archive or a spreadsheet, but damaged: {abbreviated(str(error))}",
            code="damaged-file",
        ) from None
