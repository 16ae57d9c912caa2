"""IceCat-1, IceCube's catalogue of alert tracks (arXiv:2304.01174), whose names give no units."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import read_number, step_of
from gwnu.io.tables.column_names import SMALL_ANGLES, unit_named
from gwnu.io.tables.columns import Column
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.io.tables.values import CellReader
from gwnu.io.timestamps import from_iso, from_mjd
from gwnu.model.errors import InputError
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S

_BOX = ("RA_ERR_PLUS", "RA_ERR_MINUS", "DEC_ERR_PLUS", "DEC_ERR_MINUS")
_UNITS = {"RA": "deg", "DEC": "deg", "ENERGY": "TeV"}
_RENAMED = {"START": "time"}
_MOST_SLIPS = 0.01  # of the rows


def with_plain_names(table: RawTable) -> RawTable:
    """The catalogue as an ordinary table, with units and one radius. Any other is left as it is."""
    names = [heading.name.upper() for heading in table.headings]
    if not set(names) >= {*_BOX, *_UNITS, "SIGNAL"}:
        return table
    table = _without_slips(table, names)
    east, west, north, south, dec_deg = (_size_deg(table, names.index(n)) for n in (*_BOX, "DEC"))
    # The circle with the area of the ellipse inside the box that bounds the 90% contour.
    radius_deg = np.sqrt((east + west) * np.abs(np.cos(np.radians(dec_deg))) * (north + south)) / 2
    kept = [
        (
            ColumnHeading(_RENAMED.get(name, heading.name), heading.unit or _UNITS.get(name, "")),
            cells,
        )
        for name, heading, cells in zip(names, table.headings, table.cells, strict=True)
        if name not in _BOX
    ]
    headings, cells = zip(
        *kept, (ColumnHeading("radius_90_deg"), radius_deg.round(6).tolist()), strict=True
    )
    return replace(table, headings=headings, cells=cells)


def _without_slips(table: RawTable, names: list[str]) -> RawTable:
    """A copy in wide use has IC231027A's EVENTMJD 12 hours late. Its START is right.

    A rare slip like that gives a warning. More are a contradiction, as in any other table.
    """
    if not {"START", "EVENTMJD"} <= set(names):
        return table
    starts, at = table.cells[names.index("START")], names.index("EVENTMJD")
    mjds, slips = list(table.cells[at]), []
    for row, (start, mjd) in enumerate(zip(starts, mjds, strict=True)):
        with suppress(InputError):
            if abs(from_iso(start) - from_mjd(read_number(mjd))) > DAY_S * step_of(mjd) + 1:
                slips.append(start)
                mjds[row] = None
    if not 0 < len(slips) <= _MOST_SLIPS * len(table):
        return table
    note = f"EVENTMJD contradicts START, which is used, for the alert of {', '.join(slips[:3])}."
    return replace(table, cells=[*table.cells[:at], mjds, *table.cells[at + 1 :]], notes=(note,))


def _size_deg(table: RawTable, position: int) -> Floats:
    heading = table.headings[position]
    if (unit := unit_named(heading.unit) or "deg") not in SMALL_ANGLES:
        raise InputError(
            f"{abbreviated(heading.name)} is in {abbreviated(unit)}, which is not an angle"
        )
    column = Column(position, heading.name, "sigma", "", unit, declared=False)
    values = CellReader(table, [column])
    size_deg = np.abs(values.numbers(column)) * SMALL_ANGLES[unit]
    values.refuse(~(size_deg <= 360), column, "not an angle in degrees")
    return size_deg
