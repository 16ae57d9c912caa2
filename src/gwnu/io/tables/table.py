"""The common form into which every table format is converted, before its values are read."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_RECORDS, check_count


class ColumnHeading(NamedTuple):
    """A column's name and unit, as the file writes them."""

    name: str  # may include a unit, as in "RA [deg]"
    unit: str = ""  # set if the format stores the unit separately


def row_location(row: int) -> str:
    """Return the prefix for an error in a row: "row 1: " for index 0."""
    return f"row {row + 1}: "


@dataclass(frozen=True)
class RawTable:
    """A table whose cells have not yet been interpreted. Its length is its number of rows."""

    headings: Sequence[ColumnHeading]
    # By column: a list of text, numbers and None for no value, or else an array of numbers.
    cells: Sequence[Any]
    place: Callable[[int], str] = row_location  # gives the error prefix for a row index
    header_location: str = ""  # the error prefix for the header
    remarks: str = ""  # titles and comments, which may mention units
    notes: tuple[str, ...] = ()  # warnings about the whole table
    may_be_truncated: bool = False  # the file ends without a line break
    bad_rows: Sequence[InputError] = ()  # the errors of rows that could not be split into cells
    fraction_read: float = 1.0  # of the file, up to the end of this table

    def __len__(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def select_rows(self, indices: Sequence[int]) -> Self:
        """Return a table of only these rows, whose errors still name the original locations."""
        cells = [
            column[list(indices)]
            if isinstance(column, np.ndarray)
            else [column[i] for i in indices]
            for column in self.cells
        ]
        return replace(self, cells=cells, place=lambda row: self.place(indices[row]), bad_rows=())

    def numbered_from(self, first: int) -> Self:
        """Make a chunk's errors name rows of the whole table, in which it starts at `first`."""
        return replace(self, place=lambda row: row_location(first + row))

    def column(self, position: int) -> Sequence[Any]:
        """Return a column as Python objects. Single precision becomes text, to keep its digits."""
        cells = self.cells[position]
        if not isinstance(cells, np.ndarray):
            return cells
        return (cells.astype(str) if is_single_precision(cells) else cells).tolist()

    def at_header(self, error: InputError) -> InputError:
        """Prefix an error with the header's location, or the first row's if there is no header."""
        location = self.header_location or (self.place(0) if len(self) else "")
        return InputError(f"{location}{error}", code=error.code)


def is_single_precision(cells: object) -> bool:
    """Return whether a column is an array of floats of fewer than 64 bits."""
    return isinstance(cells, np.ndarray) and cells.dtype.kind == "f" and cells.dtype.itemsize < 8


def check_row_count(rows: int) -> None:
    """Raise an InputError if a table has more rows than the limit."""
    check_count(rows, MAX_RECORDS, "rows")


@contextmanager
def library_errors(format_name: str) -> Iterator[None]:
    """Hide the warnings of a library that reads a format, and turn its errors into InputErrors."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # damaged data can make a library raise any exception
        raise InputError(
            f"damaged {format_name}: {abbreviated(str(error) or repr(error))}", code="damaged-file"
        ) from None
