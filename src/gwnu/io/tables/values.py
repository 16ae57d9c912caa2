"""Converts a table's cells to values, a column at a time, with errors that name the cell."""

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
    """An error in one row of a table. `row` is the row's index, from 0."""

    row: int


class CellReader:
    """A reader of one table's columns, which infers the decimal mark from the `angles` columns."""

    def __init__(self, table: RawTable, angles: Sequence[Column]) -> None:
        self._table = table
        # Angles never reach a thousand, so a comma in one can only be a decimal mark.
        angle_text = "".join(
            "".join([cell for cell in self.raw(column) if type(cell) is str]) for column in angles
        )
        self._decimal_comma = "," in angle_text and "." not in angle_text

    def raw(self, column: Column) -> Sequence[Any]:
        """Return a column's cells, unconverted."""
        return self._table.cells[column.position]

    def number(self, cell: Any) -> float:
        """Read one cell as a number."""
        has_decimal_comma = self._decimal_comma and isinstance(cell, str)
        return cells.read_comma_number(cell) if has_decimal_comma else cells.read_number(cell)

    def required(self, column: Column, read: Callable[[Any], _Value]) -> list[_Value]:
        """Apply `read` to every cell of a column, including blank cells."""
        values = []
        try:
            for cell in self.raw(column):
                values.append(read(cell))
        except InputError as error:
            raise self.cell_error(len(values), column, error, code=error.code) from None
        return values

    def optional(self, column: Column | None, read: Callable[[Any], _Value]) -> list[_Value | None]:
        """Apply `read` to a column. Blank cells give None, as do all rows if there is no column."""
        if column is None:
            return [None] * len(self._table)
        return self.required(column, lambda cell: None if cells.is_blank(cell) else read(cell))

    def plain_numbers(self, column: Column) -> Floats | None:
        """Quickly read a column of only finite numbers with decimal points, or return None."""
        raw = self.raw(column)
        if not self._decimal_comma and bool not in set(map(type, raw)):
            with suppress(ValueError, TypeError, OverflowError):
                numbers = np.fromiter(map(float, raw), np.float64, len(raw))
                if np.isfinite(numbers).all():
                    return numbers
        return None

    def numbers(self, column: Column, *, optional: bool = False) -> Floats:
        """Read a column of numbers. If it is optional, blank cells give NaN."""
        if (numbers := self.plain_numbers(column)) is not None:
            return numbers
        read_column = self.optional if optional else self.required
        return np.array(read_column(column, self.number), np.float64)

    def reject_where(self, bad: np.ndarray, column: Column, cause: str, *, code: str) -> None:
        """Raise a CellError for the first row in which `bad` is true, if there is one."""
        if bad.any():
            raise self.cell_error(int(bad.argmax()), column, cause, code=code)

    def cell_error(self, row: int, column: Column, cause: object, *, code: str) -> CellError:
        """Return an error that names a cell's row, column and value."""
        name = " ".join(column.name.split())
        cell = self.raw(column)[row]
        if cell is None or (isinstance(cell, str) and not cell.strip()):
            return self.row_error(row, f"{name} is empty", code="missing-value")
        return self.row_error(row, f"{name} is {abbreviated(cell)}: {cause}", code=code)

    def row_error(self, row: int, cause: str, *, code: str) -> CellError:
        """Return an error that names a row's location in the file."""
        error = CellError(f"{self._table.place(row)}{cause}", code=code)
        error.row = row
        return error
