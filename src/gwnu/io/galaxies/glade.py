"""GLADE+ (Dálya et al. 2022) as its authors distribute it: 40 columns, and no header."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from gwnu.io.galaxies.batch import ROWS, GalaxyBatch, luminosity_of
from gwnu.model.errors import InputError

COLUMNS_USED = "GLADE+'s own: d_L and its error, M*, and B where there is no mass"
_WIDTH = 40
_LINE_BYTES = 280
# Each name's column, and what goes before it. The first that a galaxy has is taken.
_NAMES = {2: b"", 3: b"", 1: b"PGC ", 4: b"2MASX J", 5: b"WISE ", 0: b"GLADE+ "}
_NUMBERS = {"ra": 8, "dec": 9, "b": 10, "distance": 32, "error": 33, "mass": 35}
_TYPE = 7
_FIELDS = [
    *((f"name{column}", "S40") for column in _NAMES),
    ("type", "S1"),
    *((name, "f8") for name in _NUMBERS),
    ("last", "S1"),  # so that a line that is cut short is noticed
]


def is_glade(first_line: bytes) -> bool:
    cells = first_line.split()
    return len(cells) == _WIDTH and cells[0].isdigit() and cells[_TYPE] in (b"G", b"Q")


def glade_batches(stream: BinaryIO) -> Iterator[GalaxyBatch]:
    """Its quasars are given no distance, and so are left out."""
    used, before = [*_NAMES, _TYPE, *_NUMBERS.values(), _WIDTH - 1], 0
    while text := stream.read(ROWS * _LINE_BYTES) + stream.readline():
        if text.isspace():
            continue
        try:
            lines = io.StringIO(text.replace(b"null", b"nan").decode("latin-1"))
            rows = np.loadtxt(lines, _FIELDS, usecols=used, comments=None, ndmin=1)
        except ValueError as error:
            raise InputError(f"damaged GLADE+ table, after line {before:,}: {error}") from None
        before += text.count(b"\n")
        names = np.zeros(rows.size, "S50")
        for column, prefix in _NAMES.items():
            own = rows[f"name{column}"]
            # HyperLEDA gives some galaxies nothing but their PGC number.
            wanted = np.flatnonzero((names == b"") & (own != b"nan"))
            wanted = wanted if prefix else wanted[~np.char.isdigit(own[wanted])]
            names[wanted] = np.char.add(prefix, own[wanted])
        distance_mpc = np.where(rows["type"] == b"G", rows["distance"], np.nan)
        yield GalaxyBatch(
            names.tolist(), rows["ra"], rows["dec"], distance_mpc, rows["error"], rows["mass"],
            luminosity_of(rows["b"], distance_mpc),
        )  # fmt: skip
