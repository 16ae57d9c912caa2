"""Recognises a table's format, and reads every table of neutrinos that a file holds."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace

from gwnu.io.decoding import FITS_MAGIC, decode
from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos.rows import Row, read_table
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import REQUIRED_QUANTITIES
from gwnu.io.tables.header import MIN_REQUIRED_COLUMNS, NO_HEADER
from gwnu.io.tables.numpy_formats import NPY_MAGIC, numpy_tables
from gwnu.io.tables.table import RawTable, check_row_count
from gwnu.io.tables.text import text_table
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES, check_unpacked

ZIP_MAGIC = b"PK\x03\x04"
BINARY_MAGIC = (FITS_MAGIC, NPY_MAGIC, ZIP_MAGIC)
VOTABLE_START = re.compile(r"\s*+(?:<[?!](?s:--.*?--|[^>]*)>\s*+)*+<(?:\w+:)?VOTABLE\b")

_HEAD_CHARACTERS = 200 * MAX_TITLE_LINES
_ASTROPY_TEXT_FORMATS = {
    "ecsv": re.compile(r"\A\s*#\s*%ECSV"),
    "mrt": re.compile(r"^Byte-by-byte Description", re.MULTILINE | re.IGNORECASE),
    # IPAC has bars between the names but, unlike Markdown, not between the values.
    "ipac": re.compile(r"\A(\\.*\n|\s*\n)*+(\|.*\|[ \t]*\n){1,4}+([^|\n]*\w[^|\n]*(\n|\Z)|\s*\Z)"),
}


def read_binary(data: bytes, column_mapping: ColumnMapping) -> list[Row]:
    """Read neutrinos from a FITS, xlsx, npy or npz file (see `BINARY_MAGIC`)."""
    if data.startswith(FITS_MAGIC):
        from gwnu.io.tables.astropy_formats import fits_tables

        return _read_neutrino_tables(fits_tables(data), column_mapping)
    members = _unzip(data) if data.startswith(ZIP_MAGIC) else {"": data}
    if "xl/workbook.xml" in members:
        from gwnu.io.tables.workbook import workbook_tables

        return _read_neutrino_tables(workbook_tables(data, members, column_mapping), column_mapping)
    if not all(member.startswith(NPY_MAGIC) for member in members.values()):
        raise InputError(
            "this is a zip archive or a spreadsheet, but not xlsx or npz; unpack or convert it",
            code="unsupported-format",
        )
    return _read_neutrino_tables(numpy_tables(members), column_mapping)


def read_votable(text: str, column_mapping: ColumnMapping) -> list[Row]:
    """Read neutrinos from a VOTable."""
    from gwnu.io.tables.astropy_formats import votables

    return _read_neutrino_tables(votables(text), column_mapping)


def read_text(text: str, column_mapping: ColumnMapping) -> list[Row]:
    """Read neutrinos from a text table: ECSV, machine-readable (MRT), IPAC or delimited text.

    An ECSV file whose header astropy rejects is read as delimited text, if its units can be
    recovered.
    """
    for format_name, start in _ASTROPY_TEXT_FORMATS.items():
        if start.search(text[:_HEAD_CHARACTERS]):
            from gwnu.io.tables.astropy_formats import text_tables

            try:
                tables = text_tables(text, format_name)
            except InputError:
                if format_name != "ecsv" or (units := _loose_ecsv_units(text)) is None:
                    raise
                table = text_table(text, column_mapping)
                headings = [h._replace(unit=units.get(h.name, h.unit)) for h in table.headings]
                tables = [replace(table, headings=headings, remarks="")]
            return _read_neutrino_tables(tables, column_mapping)
    return read_table(text_table(text, column_mapping), column_mapping)


def can_split_by_lines(text: str) -> bool:
    """Return whether a text table's header plus any subset of its lines is again a valid table."""
    return not any(
        _ASTROPY_TEXT_FORMATS[format_name].search(text[:_HEAD_CHARACTERS])
        for format_name in ("mrt", "ipac")
    )


def self_describing_reader(head: bytes) -> Callable[[bytes], list[RawTable]] | None:
    """Return the reader for an npy, VOTable, ECSV, MRT or IPAC file that starts with `head`.

    These formats state their own layout. For any other format, return None.
    """
    from gwnu.io.tables.astropy_formats import text_tables, votables

    if head.startswith(NPY_MAGIC):
        return lambda data: numpy_tables({"": data})
    text = head.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
    if VOTABLE_START.match(text):
        return lambda data: votables(decode(data))
    matching = [name for name, start in _ASTROPY_TEXT_FORMATS.items() if start.search(text)]
    if matching:
        return lambda data: text_tables(decode(data), matching[0])
    return None


def _loose_ecsv_units(text: str) -> dict[str, str] | None:
    """Return each column's unit from a damaged ECSV header, or None unless all can be recovered."""
    stated = re.findall(r"# - \{name: ([^,{]+), unit: ([^,{}]+)", text)
    return dict(stated) if 0 < len(stated) == text.count("unit:") else None


def _read_neutrino_tables(tables: Sequence[RawTable], column_mapping: ColumnMapping) -> list[Row]:
    """Read the tables that hold neutrinos, and skip others, such as good time intervals.

    A table is read if it has at least three of time, RA, Dec and angular error. If none has three,
    those with two are read, so that the error names a missing column.
    """

    def count_required(table: RawTable) -> int:
        meanings = filter(None, map(column_mapping.meaning, table.headings))
        return len({meaning.quantity for meaning in meanings} & REQUIRED_QUANTITIES)

    best_count = max(map(count_required, tables), default=0)
    if best_count < MIN_REQUIRED_COLUMNS:
        names = [heading.name for table in tables for heading in table.headings]
        raise InputError(
            NO_HEADER.replace("no line names", f"{abbreviated(', '.join(names))} are not"),
            code="no-neutrino-table",
        )
    wanted = [
        table
        for table in tables
        if count_required(table) >= min(best_count, len(REQUIRED_QUANTITIES) - 1)
    ]
    check_row_count(sum(map(len, wanted)))
    return [row for table in wanted for row in read_table(table, column_mapping)]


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
