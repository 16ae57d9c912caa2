"""Reads GLADE+ (Dálya et al. 2022) as its authors distribute it: 40 columns, and no header."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from gwnu.io.galaxies.batch import ROWS, GalaxyBatch, luminosity_of
from gwnu.model.errors import InputError

COLUMNS_USED = "GLADE+'s own: d_L and its error, M*, and B where there is no mass"
_COLUMN_COUNT = 40
_LINE_BYTES = 280  # the typical length of a line
# The position of each column of names and the prefix for its names, in order of preference.
_NAME_COLUMNS = {2: b"", 3: b"", 1: b"PGC ", 4: b"2MASX J", 5: b"WISE ", 0: b"GLADE+ "}
_NUMBER_COLUMNS = {"ra": 8, "dec": 9, "b": 10, "distance": 32, "error": 33, "mass": 35}
_TYPE_COLUMN = 7  # the column that holds G for a galaxy, or Q for a quasar
_FIELDS = [
    *((f"name{column}", "S40") for column in _NAME_COLUMNS),
    ("type", "S1"),
    *((name, "f8") for name in _NUMBER_COLUMNS),
    ("last", "S1"),  # Reading the last column detects a truncated line.
]


def is_glade(first_line: bytes) -> bool:
    """Return whether a file's first line looks like a row of GLADE+."""
    cells = first_line.split()
    return (
        len(cells) == _COLUMN_COUNT and cells[0].isdigit() and cells[_TYPE_COLUMN] in (b"G", b"Q")
    )


def glade_batches(stream: BinaryIO) -> Iterator[GalaxyBatch]:
    """Yield the catalogue in batches. Quasars get a NaN distance, so the index leaves them out."""
    used_columns = [*_NAME_COLUMNS, _TYPE_COLUMN, *_NUMBER_COLUMNS.values(), _COLUMN_COUNT - 1]
    lines_before = 0
    # `readline` completes the last line of each block.
    while text := stream.read(ROWS * _LINE_BYTES) + stream.readline():
        if text.isspace():
            continue
        try:
            lines = io.StringIO(text.replace(b"null", b"nan").decode("latin-1"))
            rows = np.loadtxt(lines, _FIELDS, usecols=used_columns, comments=None, ndmin=1)
        except ValueError as error:
            raise InputError(
                f"damaged GLADE+ table, after line {lines_before:,}: {error}", code="damaged-table"
            ) from None
        lines_before += text.count(b"\n")
        names = np.zeros(rows.size, "S50")
        for column, prefix in _NAME_COLUMNS.items():
            column_names = rows[f"name{column}"]
            rows_to_name = np.flatnonzero((names == b"") & (column_names != b"nan"))
            if not prefix:
                # Some HyperLEDA names are a bare PGC number. The PGC column names those better.
                rows_to_name = rows_to_name[~np.char.isdigit(column_names[rows_to_name])]
            names[rows_to_name] = np.char.add(prefix, column_names[rows_to_name])
        distance_mpc = np.where(rows["type"] == b"G", rows["distance"], np.nan)
        yield GalaxyBatch(
            names.tolist(), rows["ra"], rows["dec"], distance_mpc, rows["error"], rows["mass"],
            luminosity_of(rows["b"], distance_mpc),
        )  # fmt: skip
