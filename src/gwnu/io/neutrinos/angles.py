"""Reads a table's positions and angular errors in degrees, and detects unlabelled radians."""

import math
import re
import warnings
from typing import Any

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_mapping import HOW_TO_DECLARE, ColumnMapping
from gwnu.io.tables.column_names import DEG_PER_ERROR_UNIT, plain_name
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.values import CellReader
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.events import containment_factor
from gwnu.model.skymap import Floats

ANGLES = ("ra", "dec", "sigma")

# The lowest and highest value in degrees, and how an error describes them.
_RANGES = {
    "ra": (0.0, 360.0, "0° and 360°"),
    "dec": (-90.0, 90.0, "−90° and 90°"),
    "sigma": (0.0, 180.0, "0° and 180°"),
}
_DEG_PER_UNIT = DEG_PER_ERROR_UNIT | {"": 1.0, "dms": 1.0, "hour": 15.0}
# How far out of its range a coordinate may lie. π/2 and 2π to four decimals are a little too large.
_ROUNDING_DEG = 1e-3
_SEXAGESIMAL = re.compile(r"\s*[-+−]?\s*(\d{1,3})\s*([:hd° ])\s*\d\d?(?:[.,]\d+)?(\D.*)?")
_HOURS_PER_CIRCLE = 24

# Thresholds that help to tell whether an angular error without a unit is in radians or degrees.
# Of IceCube's tracks of 2012, 2 in 100,000 have an error above 0.2 rad, 9 in 100,000 one below
# 0.05°, and 5 in 100,000 one below 0.02°.
_TOO_WIDE_FOR_RADIANS = 0.2
_NARROW_FOR_DEGREES = 0.05
_TOO_NARROW_FOR_DEGREES = 0.02
# The fewest rows that are rejected only because all their positions could be in radians. By chance,
# one neutrino in 2,000 has an RA below 6.28° (2π) and is within 1.57° (π/2) of the equator.
_ROWS_TO_SUSPECT_RADIANS = 3
_LARGEST_IN_RADIANS = {"ra": 2 * math.pi, "dec": math.pi / 2}
_HOW_TO_STATE_UNITS = (
    f"say ra_deg, dec_deg and sigma_deg, or ra_rad, dec_rad and sigma_rad, {HOW_TO_DECLARE}"
)
_OTHER_UNITS = re.compile(r"\b(rad(ian)?s?|arc ?(min|sec)\w*)\b", re.IGNORECASE)


def read_angles(
    values: CellReader, layout: ColumnLayout, column_mapping: ColumnMapping, remarks: str
) -> tuple[list[Floats], list[str]]:
    """Return the arrays [RA, declination, σ per axis] in degrees, and any warnings.

    A containment radius is converted to σ. `remarks` are the table's titles and comments.
    """
    columns = [layout.columns[quantity] for quantity in ANGLES]
    angles_deg = []
    unitless = {}
    for column in columns:
        angle_deg, has_unit = _read_degrees(values, column)
        angles_deg.append(angle_deg)
        if not has_unit:
            unitless[column.quantity] = angle_deg
    notes = _check_for_radians(columns, unitless, column_mapping) if unitless else []
    if unitless and (remark := _OTHER_UNITS.search(remarks)):
        names = ", ".join(abbreviated(c.name) for c in columns if c.quantity in unitless)
        text = (
            "These columns have no unit and were read in degrees, "
            f"though a remark in the file says {remark[0]}: {names}."
        )
        notes.append(with_code(text, "unit-in-remark"))
    checked = []
    for column, angle_deg in zip(columns, angles_deg, strict=True):
        if column.kind:  # the containment of a radius, in percent
            angle_deg = angle_deg / containment_factor(int(column.kind) / 100)
        low, high, limits = _RANGES[column.quantity]
        slack = 0 if column.quantity == "sigma" else _ROUNDING_DEG
        inside = (angle_deg >= low - slack) & (angle_deg <= high + slack)
        values.reject_where(~inside, column, f"not between {limits}", code="out-of-range")
        checked.append(angle_deg.clip(low, high))
    ra_deg, dec_deg, sigma_deg = checked
    return [ra_deg % 360, dec_deg, sigma_deg], notes


def _read_degrees(values: CellReader, column: Column) -> tuple[Floats, bool]:
    """Return a column in degrees, and whether its unit is known: stated, or all sexagesimal."""
    factor = _DEG_PER_UNIT[column.unit]
    numbers = values.plain_numbers(column)
    if numbers is not None or column.quantity == "sigma":  # an error is never sexagesimal
        with np.errstate(over="ignore"):
            if numbers is None:
                numbers = values.numbers(column)
            return numbers * factor, bool(column.unit)
    sexagesimal = []

    def read(cell: Any) -> float:
        if not (isinstance(cell, str) and (match := _SEXAGESIMAL.fullmatch(cell))):
            return values.number(cell) * factor
        sexagesimal.append(cell)
        return _sexagesimal_deg(match, column)

    angle_deg = np.array(values.required(column, read))
    return angle_deg, bool(column.unit) or len(sexagesimal) == angle_deg.size


def _sexagesimal_deg(match: re.Match[str], column: Column) -> float:
    """Convert a sexagesimal angle to degrees.

    An RA written with colons or spaces is in hours, unless its column says degrees. In such a
    column, a value that could also be in hours is rejected as ambiguous.
    """
    from astropy.coordinates import Angle  # slow to import, and seldom needed

    unit = "hourangle" if column.quantity == "ra" and column.unit in ("", "hour") else "deg"
    could_be_hours = (
        column.quantity == "ra" and match[2] in ": " and int(match[1]) < _HOURS_PER_CIRCLE
    )
    if column.unit == "rad" or (column.unit == "deg" and could_be_hours):
        raise InputError(
            f"sexagesimal, in a column of {column.unit}; say ra_hms or ra_dms",
            code="angle-unit-ambiguous",
        )
    text = match[0].strip().replace("−", "-").replace(",", ".").replace("''", '"')
    try:
        with warnings.catch_warnings(action="ignore"):  # rounding can give 60 seconds
            angle = Angle(text, unit=unit if match[2] in ": " else None)
    except ValueError:
        raise InputError("not an angle like 08:02:00.0 or +20:30:00", code="bad-angle") from None
    return float(angle.deg)


def _check_for_radians(
    columns: list[Column], unitless: dict[str, Floats], column_mapping: ColumnMapping
) -> list[str]:
    """Reject angles without a unit that look like radians, as in IceCube's NumPy arrays.

    Otherwise they are taken as degrees, and any warnings are returned. `unitless` holds those
    angles by quantity. If these rows show degrees, or their positions are rejected, that is kept in
    `column_mapping.degrees`. It helps with later records from the same data source, which may be
    too few to decide on their own.
    """
    key = " ".join(plain_name(column.name) for column in columns)
    in_degrees = column_mapping.degrees.get(key)  # None if earlier records have not shown it
    beside_radians = any(column.unit == "rad" for column in columns)
    sigma = unitless.get("sigma")

    if _positions_could_be_radians(unitless, beside_radians):
        min_sigma = _NARROW_FOR_DEGREES if in_degrees else _TOO_WIDE_FOR_RADIANS
        n_rows = next(iter(unitless.values())).size
        if (
            beside_radians
            or (n_rows >= _ROWS_TO_SUSPECT_RADIANS and not in_degrees)
            or in_degrees is False
            or (sigma is not None and sigma.min() < min_sigma)
        ):
            column_mapping.degrees.setdefault(key, False)
            raise InputError(
                f"ambiguous: every position could be in radians or degrees; {_HOW_TO_STATE_UNITS}",
                code="angle-unit-ambiguous",
            )
        if in_degrees:
            return []
        text = "A position without a unit was read in degrees, though it could be radians."
        return [with_code(text, "degrees-assumed")]

    if sigma is not None:
        sigma_name = abbreviated(columns[-1].name)
        min_sigma = _TOO_WIDE_FOR_RADIANS if beside_radians else _TOO_NARROW_FOR_DEGREES
        if 0 < sigma.max() < min_sigma and not in_degrees:
            raise InputError(
                f"ambiguous: {sigma_name} could be in radians or degrees; {_HOW_TO_STATE_UNITS}",
                code="angle-unit-ambiguous",
            )
        if beside_radians:
            text = f"{sigma_name} has no unit and was read in degrees, beside columns in radians."
            return [with_code(text, "degrees-assumed")]
    column_mapping.degrees[key] = True
    return []


def _positions_could_be_radians(unitless: dict[str, Floats], beside_radians: bool) -> bool:
    """Return whether the coordinates without a unit all lie within the range of radians.

    If only one of RA and declination lacks a unit, the answer is true only with `beside_radians`,
    which means that another angle column is stated to be in radians.
    """
    in_range = [
        np.abs(unitless[quantity]).max() <= limit + 1e-3
        for quantity, limit in _LARGEST_IN_RADIANS.items()
        if quantity in unitless
    ]
    if not in_range or not all(in_range):
        return False
    return len(in_range) == len(_LARGEST_IN_RADIANS) or beside_radians
