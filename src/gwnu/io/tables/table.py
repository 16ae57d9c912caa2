"""What every format of table is turned into, before its neutrinos are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from gwnu.model.input_limits import MAX_RECORDS, check_count


class ColumnHeading(NamedTuple):
    name: str  # as written, with any unit that it holds
    unit: str = ""  # where the format keeps it apart from the name


def numbered_from_one(row: int) -> str:
    return f"row {row + 1}: "


@dataclass(frozen=True)
class RawTable:
    headings: Sequence[ColumnHeading]
    cells: Sequence[Sequence[Any]]  # by column: text, numbers, or None where there is no value
    place: Callable[[int], str] = numbered_from_one  # a row, as an error's prefix
    header_place: str = ""
    remarks: str = ""  # titles and comments, which may speak of units
    notes: tuple[str, ...] = ()  # warnings about the whole of it
    may_be_cut: bool = False  # the file ends without a line break

    def __len__(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def rows(self, which: Sequence[int]) -> Self:
        cells = [[column[row] for row in which] for column in self.cells]
        return replace(self, cells=cells, place=lambda row: self.place(which[row]))


def check_length(rows: int) -> None:
    check_count(rows, MAX_RECORDS, "rows")
