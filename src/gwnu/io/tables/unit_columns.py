"""Units that stand among the values: in a column such as `energy_unit`, or a record's `units`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gwnu.io.fields import abbreviated
from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import GEV, SMALL_ANGLES, plain_name, unit_named
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.model.errors import InputError

_OF_UNITS = re.compile(r"(.*?)units?")
_ANGLES = ("ra", "dec", "sigma")
_GROUPS = {
    **dict.fromkeys(("ang", "angle", "angles", "angular"), _ANGLES),
    **dict.fromkeys(("coord", "coords", "pos", "position", "radec"), _ANGLES[:2]),
}


def split_by_units(
    table: RawTable, column_mapping: ColumnMapping
) -> Iterator[tuple[list[int] | None, RawTable]]:
    """The rows that share their units, with these in the headings. None stands for every row."""
    stems = {
        position: match[1]
        for position, heading in enumerate(table.headings)
        if (match := _OF_UNITS.fullmatch(plain_name(heading.name)))
        and not column_mapping.meaning(heading)
    }
    if not (stems and len(table)):
        yield None, table
        return
    parts = defaultdict(list)
    for row in range(len(table)):
        stated = (pair for at, stem in stems.items() for pair in _pairs(stem, table.cells[at][row]))
        parts[tuple(stated)].append(row)
    kept = [position for position in range(len(table.headings)) if position not in stems]
    for units, rows in parts.items():
        part = table.rows(rows)
        headings = [_with_unit(table.headings[at], units, column_mapping) for at in kept]
        yield rows, replace(part, headings=headings, cells=[part.cells[at] for at in kept])


def _pairs(stem: str, cell: Any) -> Iterator[tuple[str, str]]:
    named = cell.items() if isinstance(cell, Mapping) else [(stem, cell)]
    return ((plain_name(str(name)), str(unit)) for name, unit in named if not is_blank(unit))


def _with_unit(
    heading: ColumnHeading, units: tuple[tuple[str, str], ...], column_mapping: ColumnMapping
) -> ColumnHeading:
    if (meaning := column_mapping.meaning(heading)) is None:
        return heading
    own = [unit for stem, unit in units if stem == plain_name(heading.name)]
    # What is said of angles in general does not bind a column that states its own unit.
    shared = [
        unit
        for stem, unit in units
        if meaning.quantity in _quantities(stem, unit, column_mapping) and not meaning.unit
    ]
    stated = {unit_named(unit): unit for unit in (heading.unit, *(own or shared)) if unit}
    if len(stated) > 1:
        raise InputError(f"{abbreviated(heading.name)} is said to be in {' and in '.join(stated)}")
    return heading._replace(unit=next(iter(stated.values()), ""))


def _quantities(stem: str, unit: str, column_mapping: ColumnMapping) -> tuple[str, ...]:
    """Those that a unit is stated for. With no name, all that it can measure."""
    if stem:
        meaning = column_mapping.meaning(ColumnHeading(stem))
        return (meaning.quantity,) if meaning else _GROUPS.get(stem, ())
    if (unit := unit_named(unit)) in GEV:
        return ("energy",)
    return _ANGLES if unit in SMALL_ANGLES else ()
