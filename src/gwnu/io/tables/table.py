"""The common form into which every table format is converted, before its values are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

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
    cells: Sequence[Sequence[Any]]  # by column: text, numbers, or None where there is no value
    place: Callable[[int], str] = row_location  # gives the error prefix for a row index
    header_location: str = ""  # the error prefix for the header
    remarks: str = ""  # titles and comments, which may mention units
    notes: tuple[str, ...] = ()  # warnings about the whole table
    may_be_truncated: bool = False  # the file ends without a line break

    def __len__(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def select_rows(self, indices: Sequence[int]) -> Self:
        """Return a table of only these rows, whose errors still name the original locations."""
        cells = [[column[row] for row in indices] for column in self.cells]
        return replace(self, cells=cells, place=lambda row: self.place(indices[row]))


def check_row_count(rows: int) -> None:
    """Raise an InputError if a table has more rows than the limit."""
    check_count(rows, MAX_RECORDS, "rows")
