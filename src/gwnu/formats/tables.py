"""Neutrino tables: CSV, TSV and IceCube's space-separated releases."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from gwnu.formats import cells, icecat
from gwnu.formats.columns import check_complete, find_columns, quantities
from gwnu.formats.limits import MAX_RECORDS
from gwnu.formats.neutrinos import RowReader
from gwnu.model.errors import InputError, located
from gwnu.model.events import Neutrino, NeutrinoRetraction

_DELIMITERS = (",", ";", "\t", "|", None)  # None is any run of spaces
_TITLE_LINES = 200  # how far down the header may be
_HEADER_LENGTH = 10_000
_CORE = frozenset({"time", "ra", "dec", "sigma"})

_NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True)
class _Header:
    line: int  # from 1
    delimiter: str | None
    names: list[str]

    @cached_property
    def score(self) -> int:
        return len(quantities(self.names) & _CORE)


def read_table(text: str) -> list[Neutrino | NeutrinoRetraction]:
    if text.count("\n") > MAX_RECORDS + _TITLE_LINES:
        raise InputError(f"more rows than the limit of {MAX_RECORDS:,}")
    lines = text.split("\n")
    header = _find_header(lines)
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
    reader = RowReader(names, _number_reader(rows, angles))
    neutrinos = []
    for line, row in rows:
        try:
            neutrinos.append(reader.read(row))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    reader.finish()
    return neutrinos


def _find_header(lines: Sequence[str]) -> _Header:
    """The first line that names all that a table needs, or else the one that comes nearest."""
    best = _Header(0, None, [])
    for number, line in enumerate(lines[:_TITLE_LINES], start=1):
        splits = (_Header(number, mark, _split_names(line, mark)) for mark in _DELIMITERS)
        header = max(splits, key=lambda split: split.score)
        # A remark may name the columns too, so the last of the leading remarks wins.
        if header.score >= best.score:
            best = header
        if best.score == len(_CORE) and line.strip() and not line.lstrip().startswith("#"):
            break
    if best.score < 2:
        raise InputError(
            "not an alert, a notice or a table of neutrinos: "
            "no line names columns such as time, ra_deg, dec_deg and sigma_deg"
        )
    return best


def _split_names(line: str, delimiter: str | None) -> list[str]:
    line = line[:_HEADER_LENGTH].lstrip("# ")
    if delimiter is None:  # a unit in brackets belongs to the name before it
        return re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^\s)\]]*[)\]])?', line)
    return [name.strip() for name in _split(line, delimiter)]


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _check_titles(lines: Sequence[str], header: _Header) -> None:
    """A row above the header, as sorting a sheet leaves it, must not pass for a title."""
    reader = RowReader(header.names, lambda cell: cells.read_number(cell.replace(",", ".")))
    for number, line in enumerate(lines[: header.line - 1], start=1):
        row = _split(line[:_HEADER_LENGTH], header.delimiter)
        if len(row) != len(header.names) or line.lstrip().startswith("#"):
            continue
        try:
            reader.read(row)
        except InputError:
            continue
        raise InputError(f"line {number}: a neutrino above the header, on line {header.line}")


def _rows(lines: Sequence[str], header: _Header) -> Iterator[_NumberedRow]:
    """Rows that hold values, each with a cell for every name."""
    width = len(header.names)
    named = max(position for position, name in enumerate(header.names, start=1) if name)
    for line, row in _split_rows(lines, header):
        # Files that were joined end to end repeat their header.
        if not "".join(row).strip() or row == header.names:
            continue
        if len(row) < named or (len(row) > named and "".join(row[width:]).strip()):
            raise InputError(f"line {line}: {len(row)} values, but the header names {named}")
        yield line, row


def _split_rows(lines: Sequence[str], header: _Header) -> Iterator[_NumberedRow]:
    body = [
        "" if "#" in line and _is_remark(line, header) else line for line in lines[header.line :]
    ]
    if header.delimiter is None and not any('"' in line for line in body):
        yield from enumerate(map(str.split, body), start=header.line + 1)
        return
    reader = csv.reader(
        (f"{line.strip(' ')}\n" for line in body),
        delimiter=header.delimiter or " ",
        skipinitialspace=True,
        strict=True,  # or an unclosed quote would swallow the rows below it
    )
    try:
        for row in reader:
            yield header.line + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {header.line + reader.line_num}: damaged CSV: {error}") from None


def _is_remark(line: str, header: _Header) -> bool:
    """Whether a line starts with `#`, other than as part of an id like `#12`."""
    line = line.lstrip()
    if not line.startswith("#"):
        return False
    has_id = quantities(header.names[:1]) & {"id", "event", "name"}
    return not (has_id and re.match(r"#\d+\s*[,;\t|]", line))


def _number_reader(rows: Sequence[_NumberedRow], angles: Sequence[int]) -> cells.NumberReader:
    """Angles never reach a thousand, so a comma in one shows the file's decimal mark."""
    comma = any("," in row[position] for position in angles for _, row in rows)
    point = comma and any("." in row[position] for position in angles for _, row in rows)
    return cells.read_comma_number if comma and not point else cells.read_number
