"""Reads a galaxy catalogue one batch at a time, so that it need not fit in memory."""

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gwnu.io.galaxies.batch import ROWS, GalaxyBatch, has_distance
from gwnu.io.galaxies.plausibility import ColumnSamples, refuse
from gwnu.io.galaxies.table_kind import GALAXIES, GLADE_2, GLADE_PLUS, GWGC
from gwnu.io.galaxies.values import GalaxyValues, ambiguous_distance
from gwnu.io.tables.cells import is_blank, without_blanks
from gwnu.io.tables.options import TableOptions
from gwnu.io.tables.reading import Table, read_table
from gwnu.model.errors import InputError

# What goes before the names in each of GLADE's columns. Its other columns hold whole names.
_GLADE_PREFIXES = {
    "PGC": "PGC ", "2MASS": "2MASX J", "WISExSCOS": "WISE ", "SDSS": "SDSS ", "GLADE+": "GLADE+ ",
}  # fmt: skip


class GalaxyReader:
    """An iterable over the batches of a catalogue file, in any format of table.

    `advance` is called with the fraction of the file that has been read so far. A fault of a whole
    column is raised only at the end, so nothing should be kept until the iteration has finished.
    """

    def __init__(self, path: Path, options: TableOptions, advance: Callable[[float], None]) -> None:
        self._path = path
        self._options = options
        self._advance = advance
        self._samples = ColumnSamples()
        self._rows_before = 0
        self._ra_unit: str | None = None
        self._ambiguous_distance: InputError | None = None

    def __iter__(self) -> Iterator[GalaxyBatch]:
        chunks: list[GalaxyBatch] = []
        for chunk in read_table(
            self._path, GALAXIES, self._convert, self._options, limit_bytes=math.inf
        ):
            chunks.append(chunk)
            if sum(len(chunk.names) for chunk in chunks) >= ROWS:
                yield from _full_batches(chunks)
        self._options.check_declared_columns_seen()
        self._samples.check(self._ambiguous_distance)
        if chunks:
            yield _joined(chunks)

    def _convert(self, table: Table) -> GalaxyBatch:
        values = GalaxyValues(table)
        with np.errstate(over="ignore", invalid="ignore"):
            distance_mpc, error_mpc = values.distances_mpc()
            if "glade_type" in table:
                distance_mpc = np.where(
                    np.array(table["glade_type"], object) == "G", distance_mpc, np.nan
                )
            ra_deg, dec_deg = values.positions_deg(has_distance(distance_mpc))
            mass = values.weights("mass")
            luminosity = values.luminosities(distance_mpc)
        names = self._names(table)

        # No row is rejected below, so this runs once for each chunk.
        self._check_one_ra_unit(table)
        for column, numbers in values.to_check.items():
            self._samples.add(column, numbers)
        self._ambiguous_distance = ambiguous_distance(table)
        self._rows_before += len(table)
        self._advance(table.raw.fraction_read)
        return GalaxyBatch(names, ra_deg, dec_deg, distance_mpc, error_mpc, mass, luminosity)

    def _check_one_ra_unit(self, table: Table) -> None:
        """Refuse a copy of GWGC whose chunks do not agree on whether RA is in hours."""
        if table.layout.release is not GWGC or not len(table):
            return
        column = table.layout.columns["ra"]
        if self._ra_unit not in (None, column.unit):
            cause = "exceeds 24 in only part of the table"
            refuse(column, cause, ["ra_deg", "ra_hour"], code="angle-unit-ambiguous")
        self._ra_unit = column.unit

    def _names(self, table: Table) -> list[bytes]:
        """Return each row's name from the first column that has one, or else its row number."""
        is_glade = table.layout.release in (GLADE_PLUS, GLADE_2)
        read = _glade_names if is_glade else _galaxy_names
        names = np.full(len(table), "", object)
        unnamed = np.arange(len(table))
        for column in table.columns("name"):
            cells = table.values.raw(column)
            if unnamed.size:
                cells_left = np.fromiter(cells, object, len(table))[unnamed]
                filled = cells_left != "nan"  # the commonest blank, which is worth a short cut
                names[unnamed[filled]] = read(cells_left[filled].tolist(), column.name)
                unnamed = unnamed[names[unnamed] == ""]
        for row in unnamed.tolist():
            names[row] = f"row {self._rows_before + row + 1}"
            if self._options.left_out:  # Then counting the rows would give the wrong one.
                names[row] = table.raw.place(row).rstrip(": ")
        return [name.encode(errors="replace") for name in names.tolist()]


def _galaxy_names(cells: list[object], column_name: str) -> list[str]:
    return [_galaxy_name(cell, column_name) for cell in cells]


def _galaxy_name(cell: object, column_name: str) -> str:
    """Return the galaxy name in a cell, or "" if it is blank.

    A bare number is prefixed with the name of its column, as in "PGC 77".
    """
    text = str(cell).strip()
    if text.startswith("b'") and text.endswith("'"):  # Python bytes that were written as text
        text = text[2:-1]
    if is_blank(text):
        return ""
    if isinstance(cell, float):  # Whole numbers become floats in a column that has blanks.
        text = text.removesuffix(".0")
    if text.replace("-", "").replace("+", "").isdigit():
        return f"{column_name} {text}"
    return " ".join(text.split())


def _glade_names(cells: list[object], column_name: str) -> list[str]:
    """Return the galaxy names in a column of GLADE, with "" where it has none."""
    texts = without_blanks([str(cell).strip() for cell in cells])
    if prefix := _GLADE_PREFIXES.get(column_name):
        return [text and prefix + text for text in texts]
    # Some HyperLEDA names are a bare PGC number. The PGC column names those better.
    return ["" if text.isdigit() else text for text in texts]


def _joined(chunks: list[GalaxyBatch]) -> GalaxyBatch:
    names, *numbers = zip(*chunks, strict=True)
    return GalaxyBatch(list(itertools.chain(*names)), *map(np.concatenate, numbers))


def _full_batches(chunks: list[GalaxyBatch]) -> Iterator[GalaxyBatch]:
    """Yield batches of `ROWS` rows, and leave the rest in `chunks`.

    The index samples each batch for its medians, which so do not depend on the file's format.
    """
    rest = _joined(chunks)
    while len(rest.names) >= ROWS:
        yield GalaxyBatch._make(column[:ROWS] for column in rest)
        rest = GalaxyBatch._make(column[ROWS:] for column in rest)
    chunks[:] = [rest]
