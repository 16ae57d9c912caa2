"""Handles units that are given as values: in a column like `energy_unit`, or a record's `units`.

A unit column's "stem" is its name without "unit" or "units": "energy", "angle", or "" for `units`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_names import (
    plain_name,
    standard_unit_name,
)
from gwnu.io.tables.options import ColumnMatcher
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.model.errors import InputError

_UNIT_COLUMN_NAME = re.compile(r"(.*?)units?")
_ANGLE_STEMS = ("ang", "angle", "angles", "angular")
_POSITION_STEMS = ("coord", "coords", "pos", "position", "radec")


def is_unit_column(name: str) -> bool:
    """Return whether a column is named like one that holds units."""
    return bool(_UNIT_COLUMN_NAME.fullmatch(plain_name(name)))


def split_by_units(
    table: RawTable, matcher: ColumnMatcher
) -> Iterator[tuple[list[int] | None, RawTable]]:
    """Split a table into groups of rows with the same units, and move the units into the headings.

    Yields each group's row indices and its table. Without unit columns, yields None and the whole
    table.
    """
    stems = {
        position: match[1]
        for position, heading in enumerate(table.headings)
        if (match := _UNIT_COLUMN_NAME.fullmatch(plain_name(heading.name)))
        and not matcher.meaning(heading)
    }
    if not (stems and len(table)):
        yield None, table
        return
    parts = defaultdict(list)
    for row in range(len(table)):
        stated = (
            pair
            for position, stem in stems.items()
            for pair in _stated_units(stem, table.cells[position][row])
        )
        parts[tuple(stated)].append(row)
    kept = [position for position in range(len(table.headings)) if position not in stems]
    for units, rows in parts.items():
        part = table.select_rows(rows)
        headings = [_with_unit(table.headings[position], units, matcher) for position in kept]
        yield (
            rows,
            replace(part, headings=headings, cells=[part.cells[position] for position in kept]),
        )


def _stated_units(stem: str, cell: Any) -> Iterator[tuple[str, str]]:
    """Return (stem, unit) pairs from a cell that holds a unit or a mapping of names to units."""
    named = cell.items() if isinstance(cell, Mapping) else [(stem, cell)]
    return ((plain_name(str(name)), str(unit)) for name, unit in named if not is_blank(unit))


def _with_unit(
    heading: ColumnHeading, units: tuple[tuple[str, str], ...], matcher: ColumnMatcher
) -> ColumnHeading:
    """Return a heading with the unit that the (stem, unit) pairs state for it."""
    if (meaning := matcher.meaning(heading)) is None:
        return heading
    specific = [unit for stem, unit in units if stem == plain_name(heading.name)]
    # A unit for a whole group, such as angles, does not apply to a column that has its own.
    general = [
        unit
        for stem, unit in units
        if meaning.quantity in _quantities(stem, unit, matcher) and not meaning.unit
    ]
    stated = {
        standard_unit_name(unit): unit for unit in (heading.unit, *(specific or general)) if unit
    }
    if len(stated) > 1:
        raise InputError(
            f"{abbreviated(heading.name)} is said to be in {' and in '.join(stated)}",
            code="unit-conflict",
        )
    return heading._replace(unit=next(iter(stated.values()), ""))


def _quantities(stem: str, unit: str, matcher: ColumnMatcher) -> tuple[str, ...]:
    """Return the quantities that a unit applies to. With no stem, these are all it can measure."""
    if stem:
        meaning = matcher.meaning(ColumnHeading(stem))
        return (meaning.quantity,) if meaning else _group(stem, matcher)
    unit = standard_unit_name(unit)
    return tuple(q.name for q in matcher.kind.quantities if unit and unit in q.units)


def _group(stem: str, matcher: ColumnMatcher) -> tuple[str, ...]:
    """Return the quantities that a word such as "angle" or "position" stands for."""
    return tuple(
        quantity.name
        for quantity in matcher.kind.quantities
        if (stem in _ANGLE_STEMS and "deg" in quantity.units)
        or (stem in _POSITION_STEMS and quantity.type.endswith("angle"))
    )
