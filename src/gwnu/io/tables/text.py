"""Reads delimited text as people type and export it: CSV, TSV, and IceCube's data releases."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import REQUIRED_QUANTITIES, is_unit
from gwnu.io.tables.header import (
    MIN_REQUIRED_COLUMNS,
    NO_HEADER,
    count_required_names,
    is_neutrino_row,
    is_units_row,
)
from gwnu.io.tables.table import ColumnHeading, RawTable, check_row_count
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES

_SPACES = " "  # as a delimiter, any run of whitespace
_MIXED = ""  # as a delimiter, any mixture of whitespace, commas, semicolons and bars
_DELIMITERS = (",", ";", "\t", "|", _SPACES, _MIXED)
_MAX_HEADER_LENGTH = 10_000
_DELIMITER_BEFORE_SPACE = re.compile(r"(?<=[^\s,;])[,;](?=[ \t])")
_DATE_AND_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d) +(?=\d\d?:)")

_NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True)
class _Header:
    """The position, delimiter, column names and units of a table's header."""

    line: int  # from 1
    last_line: int  # the line of units if there is one, and otherwise the same as `line`
    delimiter: str
    names: list[str]
    units: Sequence[str] = ()


def text_table(text: str, column_mapping: ColumnMapping) -> RawTable:
    """Split a text into a table, skipping titles, comments and horizontal rules."""
    check_row_count(text.count("\n") - MAX_TITLE_LINES)
    lines = text.split("\n")
    header = _with_units(_find_header(lines, column_mapping), lines)
    headings = list(map(ColumnHeading, header.names, header.units or [""] * len(header.names)))
    titles = lines[: header.line - 1]
    for number, line in enumerate(titles, start=1):
        if not _is_comment(line) and is_neutrino_row(
            _split(line, header.delimiter), headings, column_mapping
        ):
            raise InputError(
                f"line {number}: a neutrino above the header, on line {header.line}",
                code="row-above-header",
            )
    body = lines[header.last_line :]
    remarks = []
    # A cheap test comes first, because nearly all lines are data.
    possible_comments = [
        i for i, line in enumerate(body) if "#" in line or "--" in line or "==" in line
    ]
    for index in possible_comments:
        if _is_comment_or_rule(body[index], header.last_line + index + 1, header, column_mapping):
            remarks.append(body[index])
            body[index] = ""
    numbers: list[int] = []
    cells: list[str] = []  # flat, because a list per row would keep the garbage collector busy
    for number, row in _rows(body, header):
        numbers.append(number)
        cells += row
    width = len(cells) // len(numbers) if numbers else len(headings)
    return RawTable(
        headings,
        [
            cells[index::width] if index < width else [""] * len(numbers)
            for index in range(len(headings))
        ],
        lambda row: f"line {numbers[row]}: ",
        f"line {header.line}: ",
        "\n".join([*titles, *remarks[:MAX_TITLE_LINES]]),
        may_be_truncated=bool(lines[-1]),
    )


def header_length(lines: Sequence[str], column_mapping: ColumnMapping) -> int:
    """Return the number of lines above the first row of data."""
    return _with_units(_find_header(lines, column_mapping), lines).last_line


def _find_header(lines: Sequence[str], column_mapping: ColumnMapping) -> _Header:
    """Return the header: the line that names the most of time, RA, Dec and angular error."""
    best = _Header(0, 0, _SPACES, [])
    best_score = 0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        splits = {delimiter: _split(line, delimiter) for delimiter in _DELIMITERS}
        scores = {
            delimiter: count_required_names(names, column_mapping)
            for delimiter, names in splits.items()
        }
        delimiter = max(scores, key=scores.__getitem__)
        # A comment may name the columns too, so a later line wins a tie.
        if scores[delimiter] >= best_score:
            best = _Header(number, number, delimiter, splits[delimiter])
            best_score = scores[delimiter]
        if best_score == len(REQUIRED_QUANTITIES) and line.strip() and not _is_comment(line):
            break
    if best_score < MIN_REQUIRED_COLUMNS:
        raise InputError(NO_HEADER, code="no-header")
    return best


def _split(line: str, delimiter: str) -> list[str]:
    """Split a line of names or units, ignoring a leading `#`."""
    line = line[:_MAX_HEADER_LENGTH].lstrip("# ")
    if delimiter not in (_SPACES, _MIXED):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    if delimiter == _MIXED:
        line = re.sub("[,;|]", " ", line)
    # A unit in brackets belongs to the name before it.
    return re.findall(r'"[^"]*"|[-(\[]\S*|\S+(?:\s+[(\[][^\s)\]]*[)\]])?', line)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _is_horizontal_rule(line: str) -> bool:
    """Return whether a line is only decoration, such as `-----` or `|==|==|`."""
    return (
        len(line) < _MAX_HEADER_LENGTH
        and not re.search(r"[^-\s#|+:;,=─━]", line)
        and bool(re.search("[-=─━]{2}", line))
    )


def _is_prose(line: str) -> bool:
    """Return whether fewer than half of the words on a line are units."""
    words = re.findall(r"[^\s,;|#-]+", line)
    return 2 * sum(map(is_unit, words)) < len(words)


def _with_units(header: _Header, lines: Sequence[str]) -> _Header:
    """Return the header with its row of units, if any, which may be above or below a rule."""
    below = list(enumerate(lines[header.line : header.line + 4], start=header.line + 1))
    rule = next((line for _, line in below if _is_horizontal_rule(line)), "")
    for number, line in below:
        if _is_horizontal_rule(line) or not line.strip(" \t,;|#"):
            continue
        splits = [_split(line, header.delimiter), line.lstrip("# ").split()]
        if all(map(is_blank, splits[0])) and len(splits[0]) == len(header.names):
            return replace(header, last_line=number)
        if not any(map(is_units_row, splits)) or (_is_comment(line) and _is_prose(line)):
            break
        # astropy prints a unit only above the dashes of a column that has one.
        splits.append(
            [line[dashes.start() : dashes.end()] for dashes in re.finditer("[-=]+", rule)]
        )
        for units in splits:
            if len(units) == len(header.names) and is_units_row(units):
                return replace(header, last_line=number, units=units)
        if not _is_comment(line) or all(is_unit(cell) or not cell.strip("-") for cell in splits[0]):
            raise InputError(
                f"line {number}: this row has units, but not one for each column",
                code="wrong-unit-count",
            )
    return header


def _is_comment_or_rule(
    line: str, number: int, header: _Header, column_mapping: ColumnMapping
) -> bool:
    """Return whether a line among the data is a comment or a horizontal rule.

    A line that starts with an id like `#12` is data. A second, different header raises an
    InputError.
    """
    if not _is_comment(line):
        return _is_horizontal_rule(line)
    names = _split(line, header.delimiter)
    if (
        count_required_names(names, column_mapping) == len(REQUIRED_QUANTITIES)
        and names != header.names
    ):
        raise InputError(
            f"line {number}: a second header, with other columns; split the file",
            code="second-header",
        )
    has_id = column_mapping.quantities(header.names[:1]) & {"id", "event", "name"}
    return not (has_id and re.match(r"\s*#\d+\s*[,;\t|]", line))


def _rows(body: Sequence[str], header: _Header) -> Iterator[_NumberedRow]:
    """Yield the line number and cells of each row of data, checking that all are equally wide."""
    width = len(header.names)
    first_name = header.names[0]
    # Columns after the last named one, as a trailing delimiter makes, may be absent from rows.
    min_width = max(position for position, name in enumerate(header.names, start=1) if name)
    first_row_width = 0
    for line, row in _split_rows(body, header):
        if not (row and (row[0].strip() or "".join(row).strip())):
            continue
        if len(row) < min_width or (len(row) > width and header.delimiter == _SPACES):
            row = (
                _split_with_other_delimiter(body[line - header.last_line - 1], header, min_width)
                or row
            )
        # Files that were joined end to end repeat their header.
        if row[0] == first_name and row == header.names:
            continue
        # Every row may end in a delimiter. If only some do, a stray comma may have shifted them.
        first_row_width = first_row_width or len(row)
        if (
            len(row) != first_row_width
            or first_row_width < min_width
            or (first_row_width > width and "".join(row[width:]).strip())
        ):
            expected = width if len(row) == first_row_width else first_row_width
            raise InputError(
                f"line {line}: expected {expected} values, found {len(row)}",
                code="wrong-cell-count",
            )
        yield line, row


def _split_with_other_delimiter(line: str, header: _Header, width: int) -> list[str] | None:
    """Split a row that uses another delimiter than the header, or return None if that is unsafe."""
    line = _DATE_AND_CLOCK.sub(r"\1T", line.strip())
    if '"' in line:
        return None
    delimiters = ["\t", "[;|]", r"\s+", r"\s*[;|]\s*|\s+"]
    # In other lines a comma may be a decimal mark, and splitting there could hide a missing value.
    if header.delimiter in (",", _MIXED) or not re.search(r"[\s;|]", line):
        delimiters += [",", r"\s*[,;|]\s*|\s+"]
    for delimiter in delimiters:
        cells = [cell.strip() for cell in re.split(delimiter, line)]
        if len(cells) == width and not any(cell.endswith((",", ";")) for cell in cells):
            return cells
    return None


def _split_rows(body: Sequence[str], header: _Header) -> Iterator[_NumberedRow]:
    """Yield the line number and cells of each line below the header, split as the header is."""
    header_lines = header.last_line
    delimiter = header.delimiter
    if delimiter == _MIXED:  # these lines are split later, by `_split_with_other_delimiter`
        yield from ((n, [line]) for n, line in enumerate(body, start=header_lines + 1))
        return
    if delimiter == _SPACES and '"' not in (text := "\n".join(body)):
        if ", " in text or "; " in text:
            body = _DELIMITER_BEFORE_SPACE.sub("", text).split("\n")
        yield from enumerate(map(str.split, body), start=header_lines + 1)
        return
    reader = csv.reader(
        (f"{line.strip(' ')}\n" for line in body),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,  # or an unclosed quote would swallow the rows below it
    )
    try:
        for row in reader:
            yield header_lines + reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"line {header_lines + reader.line_num}: damaged CSV: {error}", code="damaged-file"
        ) from None
