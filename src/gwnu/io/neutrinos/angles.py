"""Reads a table's positions and angular errors in degrees, and detects radians and hours."""

import math
import re
from dataclasses import replace

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.neutrinos.table_kind import BOX_QUANTITIES
from gwnu.io.tables.column_names import plain_name
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.options import column_options
from gwnu.io.tables.reading import Table
from gwnu.io.tables.values import ROUNDING_DEG
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.events import containment_factor
from gwnu.model.skymap import Floats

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
# The fewest rows that are rejected because every RA could be in hours. By chance, five neutrinos
# all have an RA below 24° once in 760,000 times.
_ROWS_TO_SUSPECT_HOURS = 5
_MAX_CONE_DEG = 15.0  # the diameter of the widest patch that is taken for a cone around a source
_ALERT_PERCENT = "90"  # the containment at which public alerts give their error box
_OTHER_UNITS = re.compile(r"\b(rad(ian)?s?|arc ?(min|sec)\w*)\b", re.IGNORECASE)


def read_angles(
    table: Table, column_mapping: ColumnMapping, *, are_alerts: bool
) -> tuple[list[Floats], list[str]]:
    """Return the arrays [RA, declination, σ per axis] in degrees, and any warnings.

    A containment radius or an error box is converted to σ.
    """
    values, layout = table.values, table.layout
    columns = [layout.columns["ra"], layout.columns["dec"]]
    readings = [values.angles(column) for column in columns]
    if box := box_columns(layout):
        error_column, radius_deg = _read_box_radius(table, readings[1][0], are_alerts=are_alerts)
        readings.append((radius_deg, all(side.unit for side in box)))
    else:
        error_column = layout.columns["sigma"]
        readings.append(values.angles(error_column))
    columns.append(error_column)
    angles_deg = [angle_deg for angle_deg, _ in readings]
    unitless = {
        column.quantity: angle_deg
        for column, (angle_deg, has_unit) in zip(columns, readings, strict=True)
        if not has_unit
    }
    unclear = [c for c in (*columns[:2], *(box or [error_column])) if not c.unit]
    notes = _check_for_radians(columns, unitless, column_mapping, unclear) if unitless else []
    if "ra" in unitless:
        notes += _check_for_hours(table, angles_deg[0], angles_deg[1], column_mapping)
    if unitless and (remark := _OTHER_UNITS.search(table.raw.remarks)):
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


def box_columns(layout: ColumnLayout) -> list[Column]:
    """Return the four sides of the error box, or none if one is missing or there is a radius."""
    if "sigma" in layout.columns or not layout.columns.keys() >= set(BOX_QUANTITIES):
        return []
    return [layout.columns[name] for name in BOX_QUANTITIES]


def _read_box_radius(table: Table, dec_deg: Floats, *, are_alerts: bool) -> tuple[Column, Floats]:
    """Return a column that stands for the box as a containment radius, and that radius in degrees.

    It is the radius of the circle with the area of the ellipse inside the box. The sides in RA are
    differences of the coordinate, so on the sky they are shorter by cos(declination).
    """
    sides = box_columns(table.layout)
    percent = _containment(table, sides, are_alerts=are_alerts)
    if table.layout.columns["ra"].unit == "hour" and not (sides[0].unit and sides[1].unit):
        options = (column_options(c.name, [f"{c.quantity}_{percent}_deg"]) for c in sides[:2])
        raise InputError(
            f"ambiguous: RA is in hours, and its errors have no unit; if they are in degrees, "
            f"say so with {' '.join(options)}",
            code="angle-unit-ambiguous",
        )
    east, west, north, south = (np.abs(table.read(side)) for side in sides)
    with np.errstate(invalid="ignore"):  # an infinite declination is refused later
        width_deg = (east + west) * np.abs(np.cos(np.radians(dec_deg)))
    radius_deg = np.sqrt(width_deg * (north + south)) / 2
    return replace(sides[0], quantity="sigma", form=percent), radius_deg.round(6)


def _containment(table: Table, sides: list[Column], *, are_alerts: bool) -> str:
    """Return the percentage of the probability that lies in the contour inside the box."""
    stated = {side.form for side in sides if side.form}
    if len(stated) == 1:
        return stated.pop()
    if are_alerts and not stated:
        return _ALERT_PERCENT
    named = [side for side in sides if side.form] or sides[:1]
    choices = (
        " ".join(
            column_options(side.name, [f"{side.quantity}_{percent}_{side.unit}".rstrip("_")])
            for side in named
        )
        for percent in ("90", "50")
    )
    error = InputError(
        f"the error box of {abbreviated(sides[0].name)} does not say how much probability it "
        f"contains; say it with {' or '.join(choices)}",
        code="containment-unknown",
    )
    raise table.raw.at_header(error)


def _check_for_hours(
    table: Table, ra: Floats, dec_deg: Floats, column_mapping: ColumnMapping
) -> list[str]:
    """Reject right ascensions without a unit that look like hours, or return any warnings.

    If earlier rows with this column's name have shown degrees, there is only a warning.
    """
    name = table.layout.columns["ra"].name
    key = f"{plain_name(name)} above 24"
    # A few wild values in a long list prove nothing.
    if np.count_nonzero((ra > 24) & (ra <= 360)) > ra.size // 1000:
        column_mapping.degrees[key] = True
        return []
    # A long list may be sorted by RA, so only its last chunk can decide.
    if ra.size < _ROWS_TO_SUSPECT_HOURS or table.raw.fraction_read < 1 or _is_cone(ra, dec_deg):
        return []
    advice = f"say which with {column_options(name, ['ra_hour', 'ra_deg'])}"
    if column_mapping.degrees.get(key):
        text = f"{abbreviated(name)} was read in degrees, as before, but could be hours; {advice}."
        return [with_code(text, "degrees-assumed")]
    raise InputError(
        f"ambiguous: {abbreviated(name)} stays within 24, so it may be hours or degrees; {advice}",
        code="angle-unit-ambiguous",
    )


def _is_cone(ra_deg: Floats, dec_deg: Floats) -> bool:
    """Return whether positions form a small, round patch. In hours it would be 15 times thinner."""
    height_deg = np.ptp(dec_deg)
    width_deg = np.ptp(ra_deg) * math.cos(math.radians(np.median(dec_deg.clip(-90, 90))))
    is_small = max(height_deg, np.ptp(ra_deg)) <= _MAX_CONE_DEG
    return bool(is_small and height_deg <= 4 * width_deg + 1)


def _how_to_state_units(columns: list[Column]) -> str:
    """Return the advice that puts all these columns in degrees, or all in radians."""

    def options(unit: str) -> str:
        return " ".join(column_options(c.name, [f"{_meaning(c)}_{unit}"]) for c in columns)

    return f"say which with {options('deg')} or {options('rad')}"


def _meaning(column: Column) -> str:
    """Return an angle's meaning for `--column`, with its containment and without a unit."""
    if not column.form:
        return column.quantity
    return f"{'radius' if column.quantity == 'sigma' else column.quantity}_{column.form}"


def _check_for_radians(
    columns: list[Column],
    unitless: dict[str, Floats],
    column_mapping: ColumnMapping,
    unclear: list[Column],
) -> list[str]:
    """Reject angles without a unit that look like radians, as in IceCube's NumPy arrays.

    Otherwise they are taken as degrees, and any warnings are returned. `unitless` holds those
    angles by quantity. If these rows show degrees, or their positions are rejected, that is kept in
    `column_mapping.degrees`. It helps with later records from the same data source, which may be
    too few to decide on their own. `unclear` are the columns that the advice names.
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
                "ambiguous: every position could be in radians or degrees; "
                f"{_how_to_state_units(unclear)}",
                code="angle-unit-ambiguous",
            )
        if in_degrees:
            return []
        text = "A position without a unit was read in degrees, though it could be radians."
        return [with_code(text, "degrees-assumed")]

    if sigma is not None:
        sigma_name = abbreviated(columns[-1].name)
        errors = [column for column in unclear if column.quantity not in _LARGEST_IN_RADIANS]
        min_sigma = _TOO_WIDE_FOR_RADIANS if beside_radians else _TOO_NARROW_FOR_DEGREES
        if 0 < sigma.max() < min_sigma and not in_degrees:
            raise InputError(
                f"ambiguous: {sigma_name} could be in radians or degrees; "
                f"{_how_to_state_units(errors)}",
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
