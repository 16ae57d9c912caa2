"""Reads neutrinos from astropy tables, NumPy structured arrays and pandas data frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.neutrinos.rows import Row, read_rows
from gwnu.io.tables.formats.numpy_formats import array_cells, structured_table
from gwnu.io.tables.table import ColumnHeading, RawTable

_ROWS_PER_CHUNK = 50_000


def is_table(value: object) -> bool:
    """Return whether a value is an astropy table, a structured array or a pandas data frame.

    Duck typing avoids importing astropy or pandas.
    """
    structured = isinstance(value, np.ndarray) and bool(value.dtype.names)
    return structured or hasattr(value, "itercols") or hasattr(value, "itertuples")


def as_table(value: Any) -> RawTable:
    """Convert a table to a `RawTable`. A data frame's named index becomes a column."""
    if isinstance(value, np.ndarray):
        return structured_table(value)
    if hasattr(value, "colnames"):
        from gwnu.io.tables.formats.astropy_formats import from_astropy

        return from_astropy(value)
    frame = value.reset_index(allow_duplicates=True) if any(value.index.names) else value
    columns = [(str(name), column) for name, column in frame.items()]
    return RawTable(
        [ColumnHeading(name) for name, _ in columns],
        [_cells(column) for _, column in columns],
    )


def _cells(column: Any) -> Any:
    """Return the values of a pandas column, with times in UTC and None for missing values."""
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_convert(None)  # to UTC
    return array_cells(np.ma.array(column.to_numpy(), mask=column.isna().to_numpy()))


def read_in_chunks(value: Any, column_mapping: ColumnMapping) -> Iterator[tuple[list[Row], float]]:
    """Yield a table's neutrinos in chunks, each with the fraction of the table read so far."""
    value = np.ma.ravel(value) if isinstance(value, np.ndarray) else value
    rows = value.iloc if hasattr(value, "itertuples") else value
    n_chunks = max(len(value) // _ROWS_PER_CHUNK, 1)
    for index in range(n_chunks):
        first = len(value) * index // n_chunks
        stop = len(value) * (index + 1) // n_chunks
        chunk = as_table(rows[first:stop]).numbered_from(first)
        yield read_rows([chunk], column_mapping), (index + 1) / n_chunks
