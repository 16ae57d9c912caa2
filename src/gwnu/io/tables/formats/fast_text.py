"""Splits long, regular delimited text in C, and converts only the columns that will be read."""

import io
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from gwnu.io.tables.formats.header import (
    MIXED,
    SPACES,
    TAB_RUNS,
    Header,
    is_horizontal_rule,
    may_be_comment_or_rule,
)
from gwnu.io.tables.kinds import IGNORED
from gwnu.io.tables.options import ColumnMatcher
from gwnu.io.tables.unit_columns import is_unit_column

_NUMBER, _TEXT, _UNREAD = "f8", "O", "U1"


def split_regular_rows(text: str, header: Header, matcher: ColumnMatcher) -> list[Any] | None:
    """Return the columns of a text in which every line is a row of data, or else None.

    Columns of plain numbers are arrays. Those that mean nothing to the matcher are left blank.
    """
    if header.delimiter in (MIXED, TAB_RUNS) or "#" in text or '"' in text:
        return None
    if header.delimiter == SPACES:
        if ", " in text or "; " in text:
            return None
        if "null" in text:  # twice, because neighbours share a space
            text = (
                text.replace(" null ", " nan ")
                .replace(" null ", " nan ")
                .replace(" null\n", " nan\n")
            )
    types = _column_types(header, matcher)
    n_lines = text.count("\n") + (not text.endswith("\n"))
    if _NUMBER in types and (columns := _load(text, header, types, n_lines)):
        return columns  # a rule, a repeated header or an empty row would not have been numbers
    columns = _load(text, header, [_TEXT if t == _NUMBER else t for t in types], n_lines)
    return columns if columns and not _has_other_lines(text, header) else None


def _column_types(header: Header, matcher: ColumnMatcher) -> list[str]:
    """Return the NumPy type to read each column as. A time stays text, to keep its precision."""
    release = matcher.kind.release_of(header.names)
    types = []
    for name, meaning in zip(header.names, matcher.meanings(header.headings), strict=True):
        if meaning and meaning != IGNORED:
            is_number = matcher.kind[meaning.quantity].type not in ("time", "text", "flag")
            types.append(_NUMBER if is_number else _TEXT)
        elif (release and release.adapt) or is_unit_column(name) or name.endswith(".mask"):
            types.append(_TEXT)
        else:
            types.append(_UNREAD)
    return types


def _load(text: str, header: Header, types: list[str], n_lines: int) -> list[Any] | None:
    """Return the columns, or None unless each line has one cell of the right type for each."""
    delimiter = None if header.delimiter == SPACES else header.delimiter
    dtype = np.dtype([("", name) for name in types])
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        rows = np.loadtxt(io.StringIO(text), dtype, comments=None, delimiter=delimiter, ndmin=1)
        if len(rows) != n_lines:
            return None
        blank = [""] * n_lines
        columns: list[Any] = []
        for name, column_type in zip(dtype.names or (), types, strict=True):
            if column_type == _TEXT:
                cells = rows[name].tolist()
                columns.append([cell.lstrip(" ") for cell in cells] if delimiter else cells)
            else:
                columns.append(rows[name].copy() if column_type == _NUMBER else blank)
        return columns
    return None


def _has_other_lines(text: str, header: Header) -> bool:
    """Return whether a line may be an empty row, a rule or a repeated header."""
    first_name, last_name = header.names[0], header.names[-1]
    return any(
        not line.strip(" \t,;|")
        or (first_name in line and last_name in line)
        or (may_be_comment_or_rule(line) and is_horizontal_rule(line))
        for line in text.removesuffix("\n").split("\n")
    )
