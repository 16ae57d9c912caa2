"""Reads an error box, as in IceCube's circulars: RA +a −b, Dec +c −d."""

from dataclasses import replace

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos.table_kind import BOX_QUANTITIES
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.options import column_options
from gwnu.io.tables.reading import Table
from gwnu.model.errors import InputError
from gwnu.model.skymap import Floats

_ALERT_PERCENT = "90"  # the containment at which public alerts give their box


def box_columns(layout: ColumnLayout) -> list[Column]:
    """Return the four sides of the error box, or none if one is missing or there is a radius."""
    if "sigma" in layout.columns or not layout.columns.keys() >= set(BOX_QUANTITIES):
        return []
    return [layout.columns[name] for name in BOX_QUANTITIES]


def read_box_radius(table: Table, dec_deg: Floats, *, are_alerts: bool) -> tuple[Column, Floats]:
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
