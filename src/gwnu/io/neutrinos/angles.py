"""Reads a table's positions and angular errors in degrees, and detects unlabelled radians."""

import math
import re

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import plain_name
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.options import HOW_TO_DECLARE
from gwnu.io.tables.values import ROUNDING_DEG, CellReader
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.events import containment_factor
from gwnu.model.skymap import Floats

ANGLES = ("ra", "dec", "sigma")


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
        angle_deg, has_unit = values.angles(column)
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
        if column.form:  # the containment of a radius, in percent
            angle_deg = angle_deg / containment_factor(int(column.form) / 100)
        quantity = layout.kind[column.quantity]
        (low, high), limits = quantity.limits, quantity.limits_text
        slack = 0 if column.quantity == "sigma" else ROUNDING_DEG
        inside = (angle_deg >= low - slack) & (angle_deg <= high + slack)
        values.reject_where(~inside, column, f"not between {limits}", code="out-of-range")
        checked.append(angle_deg.clip(low, high))
    ra_deg, dec_deg, sigma_deg = checked
    return [ra_deg % 360, dec_deg, sigma_deg], notes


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
