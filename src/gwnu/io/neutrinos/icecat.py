"""Adapts IceCat-1, IceCube's catalogue of alert tracks (arXiv:2304.01174), to gwnu's columns."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import last_digit_step, read_number
from gwnu.io.tables.column_names import DEG_PER_ERROR_UNIT, standard_unit_name
from gwnu.io.tables.columns import Column
from gwnu.io.tables.kinds import Release
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.io.tables.values import CellReader
from gwnu.io.timestamps import from_iso, from_mjd
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S

_ERROR_BOX = ("RA_ERR_PLUS", "RA_ERR_MINUS", "DEC_ERR_PLUS", "DEC_ERR_MINUS")
_UNITS = {"RA": "deg", "DEC": "deg", "ENERGY": "TeV"}
_RENAMED = {"START": "time"}
_MAX_MISMATCH_FRACTION = 0.01  # the fraction of rows in which EVENTMJD may contradict START


def standardise_columns(table: RawTable) -> RawTable:
    """Add the units that IceCat-1 does not state, and replace its error box by a 90% radius.

    START is renamed `time`, and the few EVENTMJD values that contradict it are blanked.
    """
    names = [heading.name.upper() for heading in table.headings]
    if not set(names) >= {*_ERROR_BOX, *_UNITS}:  # the names were changed, as by adding units
        return table
    table = _drop_wrong_mjds(table, names)
    east, west, north, south, dec_deg = (
        _size_deg(table, names.index(n)) for n in (*_ERROR_BOX, "DEC")
    )
    # The circle with the area of the ellipse inside the box that bounds the 90% contour.
    radius_deg = np.sqrt((east + west) * np.abs(np.cos(np.radians(dec_deg))) * (north + south)) / 2
    headings = []
    cells = []
    for name, heading, column in zip(names, table.headings, table.cells, strict=True):
        if name not in _ERROR_BOX:
            unit = heading.unit or _UNITS.get(name, "")
            headings.append(ColumnHeading(_RENAMED.get(name, heading.name), unit))
            cells.append(column)
    headings.append(ColumnHeading("radius_90_deg"))
    cells.append(radius_deg.round(6).tolist())
    return replace(table, headings=headings, cells=cells)


def _drop_wrong_mjds(table: RawTable, names: list[str]) -> RawTable:
    """Blank the few EVENTMJD values that contradict START, and add a warning.

    A widely used copy has IC231027A's EVENTMJD 12 hours late, while its START is right. If over 1%
    of rows disagree, the table is left as it is, and is rejected later like any with conflicting
    times.
    """
    if not {"START", "EVENTMJD"} <= set(names):
        return table
    starts = table.column(names.index("START"))
    mjd_position = names.index("EVENTMJD")
    mjds = list(table.column(mjd_position))
    mismatched_starts = []
    for row, (start, mjd) in enumerate(zip(starts, mjds, strict=True)):
        with suppress(InputError):
            if abs(from_iso(start) - from_mjd(read_number(mjd))) > DAY_S * last_digit_step(mjd) + 1:
                mismatched_starts.append(start)
                mjds[row] = None
    if not 0 < len(mismatched_starts) <= _MAX_MISMATCH_FRACTION * len(table):
        return table
    examples = ", ".join(mismatched_starts[:3])
    note = f"EVENTMJD contradicts START for the alert of {examples}, so START is used."
    cells = list(table.cells)
    cells[mjd_position] = mjds
    return replace(table, cells=cells, notes=(with_code(note, "times-disagree"),))


def _size_deg(table: RawTable, position: int) -> Floats:
    """Return the absolute values of an angle column, in degrees."""
    heading = table.headings[position]
    if (unit := standard_unit_name(heading.unit) or "deg") not in DEG_PER_ERROR_UNIT:
        raise InputError(
            f"{abbreviated(heading.name)} is in {abbreviated(unit)}, which is not an angle",
            code="unit-unknown",
        )
    column = Column(position, heading.name, "sigma", "", unit, declared=False)
    values = CellReader(table, None)
    size_deg = np.abs(values.numbers(column)) * DEG_PER_ERROR_UNIT[unit]
    values.reject_where(~(size_deg <= 360), column, "not an angle in degrees", code="out-of-range")
    return size_deg


ICECAT = Release("IceCat-1", signature=[*_ERROR_BOX, *_UNITS, "SIGNAL"], adapt=standardise_columns)
