"""Tables as people type and export them: CSV, TSV and IceCube's space-separated releases."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import REQUIRED, is_unit
from gwnu.io.tables.header import (
    FEWEST_NAMED,
    NO_HEADER,
    count_required_names,
    holds_units,
    is_neutrino,
)
from gwnu.io.tables.table import ColumnHeading, RawTable, check_length
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES

_SPACES, _MIXED = " ", ""  # as delimiters: any run of spaces, and any of the others too
_DELIMITERS = (",", ";", "\t", "|", _SPACES, _MIXED)
_LONGEST_HEADER = 10_000
_MARK_BEFORE_SPACE = re.compile(r"(?<=[^\s,;])[,;](?=[ \t])")
_DATE_AND_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d) +(?=\d\d?:)")

_NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True)
class _Header:
    line: int  # from 1
    last_line: int  # that of its units, if they have one
    delimiter: str
    names: list[str]
    units: Sequence[str] = ()


def text_table(text: str, column_mapping: ColumnMapping) -> RawTable:
    check_length(text.count("\n") - MAX_TITLE_LINES)
    lines = text.split("\n")
    header = _with_units(_find_header(lines, column_mapping), lines)
    headings = list(map(ColumnHeading, header.names, header.units or [""] * len(header.names)))
    titles = lines[: header.line - 1]
    for number, line in enumerate(titles, start=1):
        if not _is_remark(line) and is_neutrino(
            _split(line, header.delimiter), headings, column_mapping
        ):
            raise InputError(f"line {number}: a neutrino above the header, on line {header.line}")
    body, remarks = lines[header.last_line :], []
    for at in [at for at, line in enumerate(body) if "#" in line or "--" in line or "==" in line]:
        if _is_aside(body[at], header.last_line + at + 1, header, column_mapping):
            remarks.append(body[at])
            body[at] = ""
    numbers: list[int] = []
    cells: list[str] = []  # one list, since one for each row would keep the garbage collector busy
    for number, row in _rows(body, header):
        numbers.append(number)
        cells += row
    width = len(cells) // len(numbers) if numbers else len(headings)
    return RawTable(
        headings,
        [cells[at::width] if at < width else [""] * len(numbers) for at in range(len(headings))],
        lambda row: f"line {numbers[row]}: ",
        f"line {header.line}: ",
        "\n".join([*titles, *remarks[:MAX_TITLE_LINES]]),
        may_be_cut=bool(lines[-1]),
    )


def header_length(lines: Sequence[str], column_mapping: ColumnMapping) -> int:
    """How many lines lie above the first row."""
    return _with_units(_find_header(lines, column_mapping), lines).last_line


def _find_header(lines: Sequence[str], column_mapping: ColumnMapping) -> _Header:
    """The first line that names all that a table needs, or else the one that comes nearest."""
    best, best_score = _Header(0, 0, _SPACES, []), 0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        splits = {mark: _split(line, mark) for mark in _DELIMITERS}
        scores = {
            mark: count_required_names(names, column_mapping) for mark, names in splits.items()
        }
        mark = max(scores, key=scores.__getitem__)
        # A remark may name the columns too, so the last of the leading remarks wins.
        if scores[mark] >= best_score:
            best, best_score = _Header(number, number, mark, splits[mark]), scores[mark]
        if best_score == len(REQUIRED) and line.strip() and not _is_remark(line):
            break
    if best_score < FEWEST_NAMED:
        raise InputError(NO_HEADER)
    return best


def _split(line: str, delimiter: str) -> list[str]:
    """A line of names or units."""
    line = line[:_LONGEST_HEADER].lstrip("# ")
    if delimiter not in (_SPACES, _MIXED):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    if delimiter == _MIXED:
        line = re.sub("[,;|]", " ", line)
    # A unit in brackets belongs to the name before it.
    return re.findall(r'"[^"]*"|[-(\[]\S*|\S+(?:\s+[(\[][^\s)\]]*[)\]])?', line)


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith("#")


def _is_rule(line: str) -> bool:
    return (
        len(line) < _LONGEST_HEADER
        and not re.search(r"[^-\s#|+:;,=─━]", line)
        and bool(re.search("[-=─━]{2}", line))
    )


def _is_prose(line: str) -> bool:
    words = re.findall(r"[^\s,;|#-]+", line)
    return 2 * sum(map(is_unit, words)) < len(words)


def _with_units(header: _Header, lines: Sequence[str]) -> _Header:
    """Add a row of units, which may lie on either side of a rule of dashes."""
    below = list(enumerate(lines[header.line : header.line + 4], start=header.line + 1))
    rule = next((line for _, line in below if _is_rule(line)), "")
    for number, line in below:
        if _is_rule(line) or not line.strip(" \t,;|#"):
            continue
        splits = [_split(line, header.delimiter), line.lstrip("# ").split()]
        if all(map(is_blank, splits[0])) and len(splits[0]) == len(header.names):
            return replace(header, last_line=number)
        if not any(map(holds_units, splits)) or (_is_remark(line) and _is_prose(line)):
            break
        # astropy prints a unit only above the dashes of a column that has one.
        splits.append(
            [line[dashes.start() : dashes.end()] for dashes in re.finditer("[-=]+", rule)]
        )
        for units in splits:
            if len(units) == len(header.names) and holds_units(units):
                return replace(header, last_line=number, units=units)
        if not _is_remark(line) or all(is_unit(cell) or not cell.strip("-") for cell in splits[0]):
            raise InputError(f"line {number}: units, but not one for each column")
    return header


def _is_aside(line: str, number: int, header: _Header, column_mapping: ColumnMapping) -> bool:
    """Whether a line is a rule, or starts with `#` other than as part of an id like `#12`."""
    if not _is_remark(line):
        return _is_rule(line)
    names = _split(line, header.delimiter)
    if count_required_names(names, column_mapping) == len(REQUIRED) and names != header.names:
        raise InputError(f"line {number}: a second header, with other columns; split the file")
    has_id = column_mapping.quantities(header.names[:1]) & {"id", "event", "name"}
    return not (has_id and re.match(r"\s*#\d+\s*[,;\t|]", line))


def _rows(body: Sequence[str], header: _Header) -> Iterator[_NumberedRow]:
    """Rows that hold values, each with a cell for every name."""
    width, first_name = len(header.names), header.names[0]
    named = max(position for position, name in enumerate(header.names, start=1) if name)
    usual = 0
    for line, row in _split_rows(body, header):
        if not (row and (row[0].strip() or "".join(row).strip())):
            continue
        if len(row) < named or (len(row) > width and header.delimiter == _SPACES):
            row = _split_otherwise(body[line - header.last_line - 1], header, named) or row
        # Files that were joined end to end repeat their header.
        if row[0] == first_name and row == header.names:
            continue
        # Every row may end in a delimiter. If only some do, a stray comma may have shifted them.
        usual = usual or len(row)
        if len(row) != usual or usual < named or (usual > width and "".join(row[width:]).strip()):
            expected = width if len(row) == usual else usual
            raise InputError(f"line {line}: expected {expected} values, found {len(row)}")
        yield line, row


def _split_otherwise(line: str, header: _Header, width: int) -> list[str] | None:
    """A row that is not separated as its header is, if there is a safe way to fit it."""
    line = _DATE_AND_CLOCK.sub(r"\1T", line.strip())
    if '"' in line:
        return None
    marks = ["\t", "[;|]", r"\s+", r"\s*[;|]\s*|\s+"]
    # Elsewhere a comma may be a decimal mark, and splitting at it would make up for a lost value.
    if header.delimiter in (",", _MIXED) or not re.search(r"[\s;|]", line):
        marks += [",", r"\s*[,;|]\s*|\s+"]
    for mark in marks:
        cells = [cell.strip() for cell in re.split(mark, line)]
        if len(cells) == width and not any(cell.endswith((",", ";")) for cell in cells):
            return cells
    return None


def _split_rows(body: Sequence[str], header: _Header) -> Iterator[_NumberedRow]:
    above, delimiter = header.last_line, header.delimiter
    if delimiter == _MIXED:  # left to `_split_otherwise`
        yield from ((n, [line]) for n, line in enumerate(body, start=above + 1))
        return
    if delimiter == _SPACES and '"' not in (text := "\n".join(body)):
        if ", " in text or "; " in text:
            body = _MARK_BEFORE_SPACE.sub("", text).split("\n")
        yield from enumerate(map(str.split, body), start=above + 1)
        return
    reader = csv.reader(
        (f"{line.strip(' ')}\n" for line in body),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,  # or an unclosed quote would swallow the rows below it
    )
    try:
        for row in reader:
            yield above + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {above + reader.line_num}: damaged CSV: {error}") from None
