"""Tells a table's header and its row of units apart from titles, comments and data."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_names import is_unit
from gwnu.io.tables.options import HOW_TO_DECLARE, ColumnMatcher
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES

SPACES = " "  # as a delimiter, any run of whitespace
MIXED = ""  # as a delimiter, any mixture of whitespace, commas, semicolons and bars
TAB_RUNS = "\t+"  # as a delimiter, any run of tabs, which only lines the columns up
_DELIMITERS = (",", ";", "\t", "|", "│", SPACES, MIXED)
# Dataverse, and a spreadsheet that did not split the rows, save each row as one quoted cell.
QUOTED_ROW = re.compile(r'^"([^"\n]*)"[ \t]*$', re.MULTILINE)
_MAX_HEADER_LENGTH = 10_000
_NUMBER_OR_DATE = re.compile(r"[-+−]?[.,]?\d[\d.,:eE+-]*($|[T ]\d)")


@dataclass(frozen=True)
class Header:
    """The position, delimiter, column names and units of a table's header."""

    line: int  # from 1
    last_line: int  # the line of units if there is one, and otherwise the same as `line`
    delimiter: str
    names: list[str]
    units: Sequence[str] = ()
    titles: Sequence[str] = ()  # the lines above it

    @property
    def headings(self) -> list[ColumnHeading]:
        """The name and unit of each column."""
        return list(map(ColumnHeading, self.names, self.units or [""] * len(self.names)))


def not_this_kind(matcher: ColumnMatcher, finding: str, code: str) -> InputError:
    """Return the error for a file without a table of the matcher's kind."""
    kind = matcher.kind
    examples = ", ".join(kind[group[0]].suggestions()[0] for group in kind.required)
    return InputError(
        f"not a table of {kind.name}: {finding} columns such as {examples}; "
        f"if it is one, say what they are {HOW_TO_DECLARE}",
        code=code,
    )


def find_header(lines: Sequence[str], matcher: ColumnMatcher) -> Header:
    """Return the header of delimited text: the line that names the most required quantities.

    A known release that has no header gets its own, as if it stood above the first row.
    """
    best, score = _commented_header(lines, matcher) or _best_line(lines, matcher)
    if score < len(matcher.kind.required) and (header := _header_of_release(lines, matcher)):
        return header
    if score < matcher.min_required:
        raise not_this_kind(matcher, "it has no header that names", matcher.kind.no_header_code)
    if _is_lined_up_with_tabs(best, lines):
        best = replace(best, delimiter=TAB_RUNS, names=[*filter(None, best.names)])
    header = replace(_with_units(best, lines), titles=lines[: best.line - 1])
    for number, line in enumerate(header.titles, start=1):
        if not is_comment(line) and is_data_row(
            split_names(line, header.delimiter), header.names, matcher
        ):
            raise InputError(
                f"line {number}: a row of data above the header, on line {header.line}",
                code="row-above-header",
            )
    return header


def _best_line(lines: Sequence[str], matcher: ColumnMatcher) -> tuple[Header, int]:
    """Return the likeliest header, and the number of required quantities that it names."""
    best = Header(0, 0, SPACES, [])
    best_score = 0, 0
    is_settled = False  # whether the best line names all that is required, and is no comment
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        splits = {delimiter: split_names(line, delimiter) for delimiter in _DELIMITERS}
        scores = {delimiter: _score(names, matcher) for delimiter, names in splits.items()}
        delimiter = max(scores, key=scores.__getitem__)
        names = splits[delimiter]
        if (
            is_settled
            and _has_number(splits[best.delimiter] + splits[MIXED])
            and scores[delimiter] < best_score
        ):
            break
        # A comment or a title may name the columns too, so a later line wins a tie.
        is_tie = scores[delimiter] == best_score
        if scores[delimiter] < best_score or (is_tie and is_settled and is_comment(line)):
            continue
        if is_settled and len(matcher.quantities(names)) < len(matcher.quantities(best.names)):
            continue
        best = Header(number, number, delimiter, names)
        best_score = scores[delimiter]
        is_settled = best_score[0] == len(matcher.kind.required) and not is_comment(line)
    return best, best_score[0]


def _score(names: Sequence[str], matcher: ColumnMatcher) -> tuple[int, int]:
    """Return how many required quantities a line names, and a number that breaks ties.

    If a kind requires only one, a word in a title may name it, so the other quantities count too.
    """
    required = matcher.count_required(names)
    breaks_ties = required == len(matcher.kind.required) == 1
    return required, len(matcher.quantities(names)) if breaks_ties else 0


def _is_lined_up_with_tabs(header: Header, lines: Sequence[str]) -> bool:
    """Return whether repeated tabs line the columns up, and do not stand for empty cells.

    They do if most rows have one value for each name, none has more, and yet some value is not
    under a name.
    """
    if header.delimiter != "\t" or not header.names[0]:
        return False
    named = {position for position, name in enumerate(header.names) if name}
    rows = [
        {position for position, cell in enumerate(line.split("\t")) if cell.strip()}
        for line in lines[header.line : header.line + MAX_TITLE_LINES]
        if "\t" in line.strip() and not is_comment(line)
    ]
    counts = [len(filled) for filled in rows]
    return (
        any(not filled <= named for filled in rows)
        and max(counts) == len(named)
        and 2 * counts.count(len(named)) > len(counts)
    )


def _has_number(cells: Sequence[str]) -> bool:
    return any(_NUMBER_OR_DATE.match(cell) for cell in cells)


def _commented_header(lines: Sequence[str], matcher: ColumnMatcher) -> tuple[Header, int] | None:
    """Return `_best_line` of the leading comments, if the line below them is a row of its data.

    Comments further down, such as the header of a file that was appended, then do not compete.
    """
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if line.strip() and not is_comment(line):
            best, score = _best_line(lines[:index], matcher)
            is_row = is_data_row(split_names(line, best.delimiter), best.names, matcher)
            return (best, score) if is_row and score == len(matcher.kind.required) else None
    return None


def _header_of_release(lines: Sequence[str], matcher: ColumnMatcher) -> Header | None:
    """Return the header of the release without one whose first row is among these lines."""
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if is_comment(line) or not line.strip():
            continue
        for release, delimiter in product(matcher.kind.releases, (";", "\t", "|", SPACES, ",")):
            if delimiter == SPACES:
                cells = line.replace('"', "").split()
            else:
                cells = split_names(line.rstrip(f"{delimiter} "), delimiter)
            if (
                len(cells) == len(release.header)
                and release.is_first_row
                and release.is_first_row(cells)
            ):
                return Header(index, index, delimiter, list(release.header), titles=lines[:index])
        return None  # a line above the rows may be a header that says something else
    return None


def is_units_row(row: Sequence[Any]) -> bool:
    """Return whether a row lists units: it has at least one known unit, and no number or date."""
    filled = [cell for cell in row if not is_blank(cell)]
    if not all(
        isinstance(cell, str) and not _NUMBER_OR_DATE.match(cell.strip()) for cell in filled
    ):
        return False
    return any(map(is_unit, filled))


def is_data_row(row: Sequence[Any], names: Sequence[str], matcher: ColumnMatcher) -> bool:
    """Return whether a row holds a number or a date for each required quantity that is one.

    Sorting a spreadsheet can move data above the header, where it must not be skipped as a title.
    """
    if len(row) != len(names):
        return False
    required = {name for group in matcher.kind.required for name in group}
    cells = [
        str(cell).strip()
        for cell, meaning in zip(row, matcher.meanings([*map(ColumnHeading, names)]), strict=True)
        if meaning
        and meaning.quantity in required
        and not is_blank(cell)
        and matcher.kind[meaning.quantity].type != "text"
    ]
    is_numeric = all(re.match(r"[-+−]?[.,]?\d", cell) for cell in cells)
    return is_numeric and len(cells) >= matcher.min_required


def split_names(line: str, delimiter: str) -> list[str]:
    """Split a line of names or units, ignoring a leading `#`."""
    line = QUOTED_ROW.sub(r"\1", line[:_MAX_HEADER_LENGTH]).lstrip("# ")
    if delimiter == TAB_RUNS:
        return split_at_tab_runs(line)
    if delimiter == "│":
        line = line.replace("┃", "│")
    if delimiter not in (SPACES, MIXED):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    if delimiter == MIXED:
        line = re.sub("[,;|]", " ", line)
    # A unit in brackets belongs to the name before it.
    return re.findall(r'"[^"]*"|[-(\[]\S*|\S+(?:\s+[(\[][^\s)\]]*[)\]])?', line)


def split_at_tab_runs(line: str) -> list[str]:
    """Return the cells of a line that are not empty, where tabs separate them."""
    return [cell for cell in (cell.strip().strip('"') for cell in line.split("\t")) if cell]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def may_be_comment_or_rule(line: str) -> bool:
    """Quickly return false for nearly every line of data."""
    return "#" in line or "--" in line or "==" in line or "`" in line or not line.isascii()


def is_horizontal_rule(line: str) -> bool:
    """Return whether a line is only decoration, such as `-----`, `|==|==|` or a code fence."""
    return line.startswith("```") or (
        len(line) < _MAX_HEADER_LENGTH
        and not re.search(r"[^-\s#|+:;,=\u2500-\u257f]", line)
        and bool(re.search("[-=─━═]{2}", line))
    )


def _is_prose(line: str) -> bool:
    """Return whether fewer than half of the words on a line are units."""
    words = re.findall(r"[^\s,;|#-]+", line)
    return 2 * sum(map(is_unit, words)) < len(words)


def _with_units(header: Header, lines: Sequence[str]) -> Header:
    """Return the header with its row of units, if any, which may be above or below a rule."""
    below = list(enumerate(lines[header.line : header.line + 4], start=header.line + 1))
    rule = next((line for _, line in below if is_horizontal_rule(line)), "")
    for number, line in below:
        if is_horizontal_rule(line) or not line.strip(" \t,;|#"):
            continue
        splits = [split_names(line, header.delimiter), line.lstrip("# ").split()]
        if all(map(is_blank, splits[0])) and len(splits[0]) == len(header.names):
            return replace(header, last_line=number)
        if not any(map(is_units_row, splits)) or (is_comment(line) and _is_prose(line)):
            break
        # astropy prints a unit only above the dashes of a column that has one.
        splits.append(
            [line[dashes.start() : dashes.end()] for dashes in re.finditer("[-=]+", rule)]
        )
        for units in splits:
            if len(units) == len(header.names) and is_units_row(units):
                return replace(header, last_line=number, units=units)
        if not is_comment(line) or all(is_unit(cell) or not cell.strip("-") for cell in splits[0]):
            raise InputError(
                f"line {number}: this row has units, but not one for each column",
                code="wrong-unit-count",
            )
    return header
