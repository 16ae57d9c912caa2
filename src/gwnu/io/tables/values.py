"""A table's cells as values, a column at a time, with errors that name the cell."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.tables import cells
from gwnu.io.tables.columns import Column
from gwnu.io.tables.table import RawTable
from gwnu.model.errors import InputError
from gwnu.model.skymap import Floats

_Value = TypeVar("_Value")


class CellError(InputError):
    """A fault in one row."""

    row: int


class CellReader:
    def __init__(self, table: RawTable, angles: Sequence[Column]) -> None:
        self._table = table
        # Angles never reach a thousand, so they show the file's decimal mark.
        marks = "".join(
            "".join([cell for cell in self.raw(column) if type(cell) is str]) for column in angles
        )
        self._comma = "," in marks and "." not in marks

    def raw(self, column: Column) -> Sequence[Any]:
        return self._table.cells[column.position]

    def number(self, cell: Any) -> float:
        comma = self._comma and isinstance(cell, str)
        return cells.read_comma_number(cell) if comma else cells.read_number(cell)

    def each(self, column: Column, read: Callable[[Any], _Value]) -> list[_Value]:
        values = []
        try:
            for cell in self.raw(column):
                values.append(read(cell))
        except InputError as error:
            raise self.cell_error(len(values), column, error) from None
        return values

    def optional(self, column: Column | None, read: Callable[[Any], _Value]) -> list[_Value | None]:
        if column is None:
            return [None] * len(self._table)
        return self.each(column, lambda cell: None if cells.is_blank(cell) else read(cell))

    def plain_numbers(self, column: Column) -> Floats | None:
        """The quick way, for a column of nothing but finite numbers with decimal points."""
        raw = self.raw(column)
        if not self._comma and bool not in set(map(type, raw)):
            with suppress(ValueError, TypeError, OverflowError):
                numbers = np.fromiter(map(float, raw), np.float64, len(raw))
                if np.isfinite(numbers).all():
                    return numbers
        return None

    def numbers(self, column: Column, *, optional: bool = False) -> Floats:
        """NaN for a blank, if the column is optional."""
        if (numbers := self.plain_numbers(column)) is not None:
            return numbers
        return np.array((self.optional if optional else self.each)(column, self.number), np.float64)

    def refuse(self, bad: np.ndarray, column: Column, cause: str) -> None:
        if bad.any():
            raise self.cell_error(int(bad.argmax()), column, cause)

    def cell_error(self, row: int, column: Column, cause: object) -> CellError:
        name, cell = " ".join(column.name.split()), self.raw(column)[row]
        empty = cell is None or (isinstance(cell, str) and not cell.strip())
        return self.row_error(
            row, f"{name} is empty" if empty else f"{name} is {abbreviated(cell)}: {cause}"
        )

    def row_error(self, row: int, cause: str) -> CellError:
        error = CellError(f"{self._table.place(row)}{cause}")
        error.row = row
        return error
