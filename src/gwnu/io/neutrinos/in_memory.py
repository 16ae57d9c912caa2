"""Tables that are in memory: astropy's, NumPy's structured arrays and pandas' data frames."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gwnu.io.neutrinos.rows import Row, read_table
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.numpy_formats import array_cells, structured_table
from gwnu.io.tables.table import ColumnHeading, RawTable, numbered_from_one

_ROWS_AT_ONCE = 50_000


def is_table(value: object) -> bool:
    """By what they have, since neither astropy nor pandas need be imported."""
    structured = isinstance(value, np.ndarray) and bool(value.dtype.names)
    return structured or hasattr(value, "itercols") or hasattr(value, "itertuples")


def as_table(value: Any) -> RawTable:
    if isinstance(value, np.ndarray):
        return structured_table(value)
    if hasattr(value, "colnames"):
        from gwnu.io.tables.astropy_formats import from_astropy

        return from_astropy(value)
    frame = value.reset_index(allow_duplicates=True) if any(value.index.names) else value
    columns = [(str(name), column) for name, column in frame.items()]
    return RawTable(
        [ColumnHeading(name) for name, _ in columns], [_cells(*each) for each in columns]
    )


def _cells(name: str, column: Any) -> list[Any]:
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_convert(None)  # to UTC
    return array_cells(name, np.ma.array(column.to_numpy(), mask=column.isna().to_numpy()))


def read_object(value: Any, column_mapping: ColumnMapping) -> Iterator[tuple[list[Row], float]]:
    """Some rows at a time, each with the share that has then been read."""
    value = np.ma.ravel(value) if isinstance(value, np.ndarray) else value
    rows = value.iloc if hasattr(value, "itertuples") else value
    count = max(len(value) // _ROWS_AT_ONCE, 1)
    for part in range(count):
        first, stop = (len(value) * each // count for each in (part, part + 1))
        yield (
            read_table(_from_row(as_table(rows[first:stop]), first), column_mapping),
            (part + 1) / count,
        )


def _from_row(table: RawTable, first: int) -> RawTable:
    return replace(table, place=lambda row: numbered_from_one(first + row))
