"""A table's positions and errors in degrees, and whether those without a unit can be trusted."""

import math
import re
import warnings
from typing import Any

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_mapping import HOW_TO_DECLARE, ColumnMapping
from gwnu.io.tables.column_names import SMALL_ANGLES, plain_name
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.values import CellReader
from gwnu.model.errors import InputError
from gwnu.model.events import containment_factor
from gwnu.model.skymap import Floats

ANGLES = ("ra", "dec", "sigma")

_RANGES = {
    "ra": (0.0, 360.0, "0° and 360°"),
    "dec": (-90.0, 90.0, "−90° and 90°"),
    "sigma": (0.0, 180.0, "0° and 180°"),
}
_DEGREES = SMALL_ANGLES | {"": 1.0, "dms": 1.0, "hour": 15.0}
_ROUNDING_DEG = 1e-3  # π/2 and 2π to four decimals are a little out of range
_SEXAGESIMAL = re.compile(r"\s*[-+−]?\s*(\d{1,3})\s*([:hd° ])\s*\d\d?(?:[.,]\d+)?(\D.*)?")
_HOURS = 24

# Of IceCube's tracks of 2012, 2 in 100,000 have an error above 0.2 rad, 9 in 100,000 one below
# 0.05°, and 5 in 100,000 one below 0.02°.
_TOO_WIDE_FOR_RADIANS, _NARROW_FOR_DEGREES, _TOO_NARROW_FOR_DEGREES = 0.2, 0.05, 0.02
# By chance, a neutrino is within 2π° of RA 0 and π/2° of the equator once in 2,000 times.
_ROWS_TO_SUSPECT_RADIANS = 3
_OTHER_UNITS = re.compile(r"\b(rad(ian)?s?|arc ?(min|sec)\w*)\b", re.IGNORECASE)


def read_angles(
    values: CellReader, layout: ColumnLayout, column_mapping: ColumnMapping, remarks: str
) -> tuple[list[Floats], list[str]]:
    """RA, declination and σ per axis, and warnings."""
    columns = [layout.columns[quantity] for quantity in ANGLES]
    read = [_read(values, column) for column in columns]
    unitless = {c.quantity: a for c, (a, stated) in zip(columns, read, strict=True) if not stated}
    notes = _judge_units(columns, unitless, column_mapping) if unitless else []
    if unitless and (remark := _OTHER_UNITS.search(remarks)):
        names = ", ".join(abbreviated(c.name) for c in columns if c.quantity in unitless)
        notes.append(
            f"Read in degrees for want of a unit, though a remark says {remark[0]}: {names}."
        )
    angles = []
    for column, (angle_deg, _) in zip(columns, read, strict=True):
        if column.kind:
            angle_deg = angle_deg / containment_factor(int(column.kind) / 100)
        low, high, limits = _RANGES[column.quantity]
        slack = 0 if column.quantity == "sigma" else _ROUNDING_DEG
        inside = (angle_deg >= low - slack) & (angle_deg <= high + slack)
        values.refuse(~inside, column, f"not between {limits}")
        angles.append(angle_deg.clip(low, high))
    return [angles[0] % 360, *angles[1:]], notes


def _read(values: CellReader, column: Column) -> tuple[Floats, bool]:
    """Degrees, and whether the file says so."""
    factor, numbers = _DEGREES[column.unit], values.plain_numbers(column)
    if numbers is not None or column.quantity == "sigma":
        with np.errstate(over="ignore"):
            return (values.numbers(column) if numbers is None else numbers) * factor, bool(
                column.unit
            )
    sexagesimal = []

    def read(cell: Any) -> float:
        if not (isinstance(cell, str) and (match := _SEXAGESIMAL.fullmatch(cell))):
            return values.number(cell) * factor
        sexagesimal.append(cell)
        return _sexagesimal_deg(match, column)

    angle_deg = np.array(values.each(column, read))
    return angle_deg, bool(column.unit) or len(sexagesimal) == angle_deg.size


def _sexagesimal_deg(match: re.Match[str], column: Column) -> float:
    """An RA with colons or spaces is in hours, unless its column says degrees."""
    from astropy.coordinates import Angle  # slow to import, and seldom needed

    unit = "hourangle" if column.quantity == "ra" and column.unit in ("", "hour") else "deg"
    could_be_hours = column.quantity == "ra" and match[2] in ": " and int(match[1]) < _HOURS
    if column.unit == "rad" or (column.unit == "deg" and could_be_hours):
        raise InputError(f"sexagesimal, in a column of {column.unit}; say ra_hms or ra_dms")
    text = match[0].strip().replace("−", "-").replace(",", ".").replace("''", '"')
    try:
        with warnings.catch_warnings(action="ignore"):  # of 60 seconds, as rounding gives
            angle = Angle(text, unit=unit if match[2] in ": " else None)
    except ValueError:
        raise InputError("not an angle like 08:02:00.0 or +20:30:00") from None
    return float(angle.deg)


def _judge_units(
    columns: list[Column], unitless: dict[str, Floats], column_mapping: ColumnMapping
) -> list[str]:
    """Angles without a unit are degrees, unless they look like radians, as IceCube's arrays are."""
    key = " ".join(plain_name(column.name) for column in columns)
    limits = {"ra": 2 * math.pi, "dec": math.pi / 2}
    fits = [
        np.abs(unitless[q]).max() <= limit + 1e-3 for q, limit in limits.items() if q in unitless
    ]
    beside_radians, known = any(c.unit == "rad" for c in columns), column_mapping.degrees.get(key)
    sigma, notes = unitless.get("sigma"), []
    say = f"say ra_deg, dec_deg and sigma_deg, or ra_rad, dec_rad and sigma_rad, {HOW_TO_DECLARE}"
    if fits and all(fits) and (len(fits) == len(limits) or beside_radians):
        least = _NARROW_FOR_DEGREES if known else _TOO_WIDE_FOR_RADIANS
        many = next(iter(unitless.values())).size >= _ROWS_TO_SUSPECT_RADIANS and not known
        if beside_radians or many or known is False or (sigma is not None and sigma.min() < least):
            column_mapping.degrees.setdefault(key, False)
            raise InputError(f"ambiguous: every position could be in radians or degrees; {say}")
        if not known:
            notes.append(
                "A position without a unit was read in degrees, though it could be radians."
            )
        return notes
    if sigma is not None:
        least = _TOO_WIDE_FOR_RADIANS if beside_radians else _TOO_NARROW_FOR_DEGREES
        if 0 < sigma.max() < least and not known:
            raise InputError(
                f"ambiguous: {abbreviated(columns[-1].name)} could be in radians or degrees; {say}"
            )
        if beside_radians:
            return [
                f"{abbreviated(columns[-1].name)} has no unit and was read in degrees, beside radians."
            ]
    column_mapping.degrees[key] = True
    return notes
