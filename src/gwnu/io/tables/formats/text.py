"""Reads delimited text as people type and export it: CSV, TSV, and IceCube's data releases."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import Any

from gwnu.io.tables.formats.fast_text import split_regular_rows
from gwnu.io.tables.formats.header import (
    MIXED,
    QUOTED_ROW,
    SPACES,
    TAB_RUNS,
    Header,
    find_header,
    is_comment,
    is_horizontal_rule,
    may_be_comment_or_rule,
    split_at_tab_runs,
    split_names,
)
from gwnu.io.tables.options import ColumnMatcher
from gwnu.io.tables.table import RawTable, check_row_count
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES

_DELIMITER_BEFORE_SPACE = re.compile(r"(?<=[^\s,;])[,;](?=[ \t])")
_DATE_AND_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d) +(?=\d\d?:)")

_MIN_FAST_CHARACTERS = 100_000  # below this, the fast reader saves nothing worth having

_NumberedRow = tuple[int, list[str]]


def text_table(text: str, matcher: ColumnMatcher) -> RawTable:
    """Split a text into a table, skipping titles, comments and horizontal rules."""
    check_row_count(text.count("\n") - MAX_TITLE_LINES)
    header = find_header(text.split("\n", MAX_TITLE_LINES + 5), matcher)
    body = "".join(text.split("\n", header.last_line)[header.last_line :])
    return body_table(body, header.last_line, header, matcher)


def body_table(text: str, lines_before: int, header: Header, matcher: ColumnMatcher) -> RawTable:
    """Split some lines of a table's body, which follow `lines_before` lines of the file."""
    if len(header.names) > 1 and '"' in text:
        text = _without_row_quotes(text)
    remarks: list[str] = []
    bad_rows: list[InputError] = []
    numbers: Sequence[int]
    if len(text) > _MIN_FAST_CHARACTERS and (columns := split_regular_rows(text, header, matcher)):
        numbers = range(lines_before + 1, lines_before + 1 + len(columns[0]))
    else:
        body = text.split("\n")
        # A cheap test comes first, because nearly all lines are data.
        for index in [i for i, line in enumerate(body) if may_be_comment_or_rule(line)]:
            if _is_comment_or_rule(body[index], lines_before + index + 1, header, matcher):
                remarks.append(body[index])
                body[index] = ""
        numbers, columns = _columns(_rows(body, lines_before, header, bad_rows), len(header.names))
    return RawTable(
        header.headings,
        columns,
        lambda row: f"line {numbers[row]}: ",
        f"line {header.line}: " if header.line else "",
        "\n".join([*header.titles, *remarks[:MAX_TITLE_LINES]]),
        may_be_truncated=bool(text) and not text.endswith("\n"),
        bad_rows=bad_rows,
    )


def _without_row_quotes(text: str) -> str:
    """Remove the quotes from each row that is a single quoted cell."""
    is_quoted = text.startswith('"') and text.endswith(('"', '"\n'))
    inside = text.removesuffix("\n")[1:-1]
    n_breaks = inside.count("\n")
    if inside.count('"\n"') == n_breaks and inside.count('"') == 2 * n_breaks and is_quoted:
        return text.replace('"', "")  # every row is one, and this is much faster
    return QUOTED_ROW.sub(r"\1", text)


def _columns(rows: Iterator[_NumberedRow], count: int) -> tuple[list[int], list[Any]]:
    """Return the line numbers of equally wide rows, and their first `count` columns."""
    numbers: list[int] = []
    cells: list[str] = []  # flat, because a list per row would keep the garbage collector busy
    for number, row in rows:
        numbers.append(number)
        cells += row
    width = len(cells) // len(numbers) if numbers else count
    return numbers, [cells[i::width] if i < width else [""] * len(numbers) for i in range(count)]


def _is_comment_or_rule(line: str, number: int, header: Header, matcher: ColumnMatcher) -> bool:
    """Return whether a line among the data is a comment or a horizontal rule.

    A line that starts with an id like `#12` is data. A second, different header raises an
    InputError.
    """
    if not is_comment(line):
        return is_horizontal_rule(line)
    names = split_names(line, header.delimiter)
    # A remark may well name one or two quantities, so then it must also be as wide as the header.
    n_required = len(matcher.kind.required)
    if (
        matcher.count_required(names) == n_required
        and (n_required > 2 or len(names) == len(header.names))
        and names != header.names
    ):
        raise InputError(
            f"line {number}: a second header, with other columns; split the file",
            code="second-header",
        )
    has_id = any(
        matcher.kind[name].type == "text"
        for name in matcher.quantities(header.names[:1]) - {"ignored"}
    )
    return not (has_id and re.match(r"\s*#\d+\s*[,;\t|]", line))


def _rows(
    body: Sequence[str], lines_before: int, header: Header, bad_rows: list[InputError]
) -> Iterator[_NumberedRow]:
    """Yield the line number and cells of each row. Put those of a wrong width in `bad_rows`."""
    width = len(header.names)
    first_name = header.names[0]
    # Columns after the last named one, as a trailing delimiter makes, may be absent from rows.
    min_width = max(position for position, name in enumerate(header.names, start=1) if name)
    first_row_width = 0
    for line, row in _split_rows(body, lines_before, header):
        if not (row and (row[0].strip() or "".join(row).strip())):
            continue
        if len(row) < min_width or (len(row) > width and header.delimiter == SPACES):
            row = (
                _split_with_other_delimiter(body[line - lines_before - 1], header, min_width) or row
            )
        # Files that were joined end to end repeat their header.
        if row[0] == first_name and row == header.names:
            continue
        # Every row may end in a delimiter. If only some do, a stray comma may have shifted them.
        fits = min_width <= len(row) and not (len(row) > width and "".join(row[width:]).strip())
        if fits and len(row) == (first_row_width := first_row_width or len(row)):
            yield line, row
            continue
        expected = width if len(row) == first_row_width else first_row_width or width
        cause = f"line {line}: expected {expected} values, found {len(row)}"
        bad_rows.append(InputError(cause, code="wrong-cell-count"))


def _split_with_other_delimiter(line: str, header: Header, width: int) -> list[str] | None:
    """Split a row that uses another delimiter than the header, or return None if that is unsafe."""
    line = _DATE_AND_CLOCK.sub(r"\1T", line.strip())
    if '"' in line or header.delimiter == TAB_RUNS:
        return None
    delimiters = ["\t", "[;|]", r"\s+", r"\s*[;|]\s*|\s+"]
    # In other lines a comma may be a decimal mark, and splitting there could hide a missing value.
    if header.delimiter in (",", MIXED) or not re.search(r"[\s;|]", line):
        delimiters += [",", r"\s*[,;|]\s*|\s+"]
    for delimiter in delimiters:
        cells = [cell.strip() for cell in re.split(delimiter, line)]
        if len(cells) == width and not any(cell.endswith((",", ";")) for cell in cells):
            return cells
    return None


def _split_rows(body: Sequence[str], lines_before: int, header: Header) -> Iterator[_NumberedRow]:
    """Yield the line number and cells of each line below the header, split as the header is."""
    delimiter = header.delimiter
    if delimiter == MIXED:  # these lines are split later, by `_split_with_other_delimiter`
        yield from ((n, [line]) for n, line in enumerate(body, start=lines_before + 1))
        return
    if delimiter == TAB_RUNS:
        yield from enumerate(map(split_at_tab_runs, body), start=lines_before + 1)
        return
    if delimiter == SPACES and '"' not in (text := "\n".join(body)):
        if ", " in text or "; " in text:
            body = _DELIMITER_BEFORE_SPACE.sub("", text).split("\n")
        yield from enumerate(map(str.split, body), start=lines_before + 1)
        return
    reader = csv.reader(
        (f"{line.strip(' ')}\n" for line in body),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,  # or an unclosed quote would swallow the rows below it
    )
    try:
        for row in reader:
            yield lines_before + reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"line {lines_before + reader.line_num}: damaged CSV: {error}", code="damaged-file"
        ) from None
