"""Neutrino tables: CSV, TSV and IceCube's space-separated releases."""

import csv
import re
from collections.abc import Iterator, Sequence

from gwnu.formats.limits import MAX_RECORDS, MAX_TITLE_LINES
from gwnu.formats.neutrinos import cells, icecat
from gwnu.formats.neutrinos.columns import check_complete, find_columns, quantities
from gwnu.formats.neutrinos.header import Header, find_header
from gwnu.formats.neutrinos.rows import RowReader
from gwnu.model.errors import InputError, located
from gwnu.model.events import Neutrino, NeutrinoRetraction

_NumberedRow = tuple[int, list[str]]


def read_table(text: str) -> list[Neutrino | NeutrinoRetraction]:
    if text.count("\n") > MAX_RECORDS + MAX_TITLE_LINES:
        raise InputError(f"more rows than the limit of {MAX_RECORDS:,}")
    lines = text.split("\n")
    header = find_header(lines)
    names, rows = header.names, _rows(lines, header)
    if icecat.is_catalogue(names):
        names, rows = icecat.NAMES, icecat.plain_rows(names, rows)
    with located(f"line {header.line}"):
        columns = find_columns(names)
        check_complete(names, columns)
    _check_titles(lines, header)
    angles = [columns[quantity].position for quantity in ("ra", "dec", "sigma")]
    return _read_rows(names, list(rows), angles)


def _read_rows(
    names: Sequence[str], rows: Sequence[_NumberedRow], angles: Sequence[int]
) -> list[Neutrino | NeutrinoRetraction]:
    # Angles never reach a thousand, so they show the file's decimal mark.
    sample = "".join(row[position] for _, row in rows for position in angles)
    comma = "," in sample and "." not in sample
    reader = RowReader(names, cells.read_comma_number if comma else cells.read_number)
    neutrinos = []
    for line, row in rows:
        try:
            neutrinos.append(reader.read(row))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    reader.finish()
    return neutrinos


def _check_titles(lines: Sequence[str], header: Header) -> None:
    """A row above the header, as sorting a sheet leaves it, must not pass for a title."""
    reader = RowReader(header.names, lambda cell: cells.read_number(cell.replace(",", ".")))
    for number, line in enumerate(lines[: header.line - 1], start=1):
        row = header.split(line)
        if len(row) != len(header.names) or line.lstrip().startswith("#"):
            continue
        try:
            reader.read(row)
        except InputError:
            continue
        raise InputError(f"line {number}: a neutrino above the header, on line {header.line}")


def _rows(lines: Sequence[str], header: Header) -> Iterator[_NumberedRow]:
    """Rows that hold values, each with a cell for every name."""
    width = len(header.names)
    named = max(position for position, name in enumerate(header.names, start=1) if name)
    usual = 0
    for line, row in _split_rows(lines, header):
        # Files that were joined end to end repeat their header.
        if not "".join(row).strip() or row == header.names:
            continue
        # Every row may end in a delimiter. If only some do, a stray comma may have shifted them.
        usual = usual or len(row)
        if len(row) != usual or usual < named or (usual > width and "".join(row[width:]).strip()):
            expected = width if len(row) == usual else usual
            raise InputError(f"line {line}: expected {expected} values, found {len(row)}")
        yield line, row


def _split_rows(lines: Sequence[str], header: Header) -> Iterator[_NumberedRow]:
    above = header.last_line
    body = [
        "" if "#" in line and _is_remark(line, number, header) else line
        for number, line in enumerate(lines[above:], start=above + 1)
    ]
    if header.delimiter is None and not any('"' in line for line in body):
        yield from enumerate(map(str.split, body), start=above + 1)
        return
    reader = csv.reader(
        (f"{line.strip(' ')}\n" for line in body),
        delimiter=header.delimiter or " ",
        skipinitialspace=True,
        strict=True,  # or an unclosed quote would swallow the rows below it
    )
    try:
        for row in reader:
            yield above + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {above + reader.line_num}: damaged CSV: {error}") from None


def _is_remark(line: str, number: int, header: Header) -> bool:
    """Whether a line starts with `#`, other than as part of an id like `#12`."""
    line = line.lstrip()
    if not line.startswith("#"):
        return False
    if header.is_contradicted_by(line):
        raise InputError(f"line {number}: a second header, with other columns; split the file")
    has_id = quantities(header.names[:1]) & {"id", "event", "name"}
    return not (has_id and re.match(r"#\d+\s*[,;\t|]", line))
