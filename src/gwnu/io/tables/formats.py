"""Tells the formats of table apart, and reads every table of neutrinos that a file holds."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace

from gwnu.io.decoding import FITS_MAGIC, decode
from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos.rows import Row, read_table
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import REQUIRED
from gwnu.io.tables.header import FEWEST_NAMED, NO_HEADER
from gwnu.io.tables.numpy_formats import NPY_MAGIC, numpy_tables
from gwnu.io.tables.table import RawTable, check_length
from gwnu.io.tables.text import text_table
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES, check_unpacked

ZIP_MAGIC = b"PK\x03\x04"
BINARY_MAGIC = (FITS_MAGIC, NPY_MAGIC, ZIP_MAGIC)
VOTABLE_START = re.compile(r"\s*+(?:<[?!](?s:--.*?--|[^>]*)>\s*+)*+<(?:\w+:)?VOTABLE\b")

_HEAD_CHARACTERS = 200 * MAX_TITLE_LINES
_ASTROPY_TEXT = {
    "ecsv": re.compile(r"\A\s*#\s*%ECSV"),
    "mrt": re.compile(r"^Byte-by-byte Description", re.MULTILINE | re.IGNORECASE),
    # Bars between the names but not between the values, which tells it from Markdown.
    "ipac": re.compile(r"\A(\\.*\n|\s*\n)*+(\|.*\|[ \t]*\n){1,4}+([^|\n]*\w[^|\n]*(\n|\Z)|\s*\Z)"),
}


def read_binary(data: bytes, column_mapping: ColumnMapping) -> list[Row]:
    """A file that starts with one of `BINARY_MAGIC`."""
    if data.startswith(FITS_MAGIC):
        from gwnu.io.tables.astropy_formats import fits_tables

        return _read_all(fits_tables(data), column_mapping)
    members = _unzip(data) if data.startswith(ZIP_MAGIC) else {"": data}
    if "xl/workbook.xml" in members:
        from gwnu.io.tables.workbook import workbook_tables

        return _read_all(workbook_tables(data, members, column_mapping), column_mapping)
    if not all(member.startswith(NPY_MAGIC) for member in members.values()):
        raise InputError(
            "this is a zip archive or a spreadsheet, but not xlsx or npz; unpack or convert it"
        )
    return _read_all(numpy_tables(members), column_mapping)


def read_votable(text: str, column_mapping: ColumnMapping) -> list[Row]:
    from gwnu.io.tables.astropy_formats import votables

    return _read_all(votables(text), column_mapping)


def read_text(text: str, column_mapping: ColumnMapping) -> list[Row]:
    for kind, start in _ASTROPY_TEXT.items():
        if start.search(text[:_HEAD_CHARACTERS]):
            from gwnu.io.tables.astropy_formats import text_tables

            try:
                tables = text_tables(text, kind)
            except InputError:
                if kind != "ecsv" or (units := _loose_ecsv_units(text)) is None:
                    raise
                table = text_table(text, column_mapping)
                headings = [h._replace(unit=units.get(h.name, h.unit)) for h in table.headings]
                tables = [replace(table, headings=headings, remarks="")]
            return _read_all(tables, column_mapping)
    return read_table(text_table(text, column_mapping), column_mapping)


def is_by_lines(text: str) -> bool:
    """Whether a table's header, with any of its rows, is again such a table."""
    return not any(_ASTROPY_TEXT[kind].search(text[:_HEAD_CHARACTERS]) for kind in ("mrt", "ipac"))


def self_describing_tables(head: bytes) -> Callable[[bytes], list[RawTable]] | None:
    """What reads a file with this start, if it is a table that states its own layout."""
    from gwnu.io.tables.astropy_formats import text_tables, votables

    if head.startswith(NPY_MAGIC):
        return lambda data: numpy_tables({"": data})
    text = head.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
    if VOTABLE_START.match(text):
        return lambda data: votables(decode(data))
    if kind := next((kind for kind, start in _ASTROPY_TEXT.items() if start.search(text)), None):
        return lambda data: text_tables(decode(data), kind)
    return None


def _loose_ecsv_units(text: str) -> dict[str, str] | None:
    """The units in a header that was edited past what astropy reads, if all of them can be told."""
    stated = re.findall(r"# - \{name: ([^,{]+), unit: ([^,{}]+)", text)
    return dict(stated) if 0 < len(stated) == text.count("unit:") else None


def _read_all(tables: Sequence[RawTable], column_mapping: ColumnMapping) -> list[Row]:
    """Passes over tables of other things, such as the good times beside a list of events."""

    def named(table: RawTable) -> int:
        meanings = filter(None, map(column_mapping.meaning, table.headings))
        return len({meaning.quantity for meaning in meanings} & REQUIRED)

    best = max(map(named, tables), default=0)
    if best < FEWEST_NAMED:
        names = [heading.name for table in tables for heading in table.headings]
        raise InputError(
            NO_HEADER.replace("no line names", f"{abbreviated(', '.join(names))} are not")
        )
    wanted = [table for table in tables if named(table) >= min(best, len(REQUIRED) - 1)]
    check_length(sum(map(len, wanted)))
    return [row for table in wanted for row in read_table(table, column_mapping)]


def _unzip(data: bytes) -> dict[str, bytes]:
    """Each member is read only as far as its stated size, and those are held to the limit."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            check_unpacked(sum(member.file_size for member in members))
            if any(
                m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members
            ):
                raise InputError("a zip archive that is packed by an unusual method")
            return {m.filename: archive.open(m).read(m.file_size) for m in members}
    except InputError:
        raise
    except Exception as error:  # zipfile lets through whatever damaged data provokes
        raise InputError(
            f"a zip archive or a spreadsheet, but damaged: {abbreviated(str(error))}"
        ) from None
