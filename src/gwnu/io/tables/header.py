"""Finds a table's header among titles and remarks, and the row of units below it."""

import re
from collections.abc import Sequence
from typing import Any

from gwnu.io.neutrinos.rows import read_table
from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_mapping import HOW_TO_DECLARE, ColumnMapping
from gwnu.io.tables.column_names import REQUIRED, is_unit
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.model.errors import InputError

NO_HEADER = (
    "not an alert, a notice or a table of neutrinos: no line names columns such as time, ra_deg, "
    f"dec_deg and sigma_deg; if one does, say what they are {HOW_TO_DECLARE}"
)
FEWEST_NAMED = 2  # of the needed quantities, for a table to be taken for one of neutrinos

_VALUE = re.compile(r"[-+−]?[.,]?\d[\d.,:eE+-]*($|[T ]\d)")


def count_required_names(names: Sequence[str], column_mapping: ColumnMapping) -> int:
    """How many of the quantities that every neutrino needs these name."""
    return len(column_mapping.quantities(names) & REQUIRED)


def holds_units(row: Sequence[Any]) -> bool:
    """One unit that we know is enough, if no cell is a value."""
    given = [cell for cell in row if not is_blank(cell)]
    if not all(isinstance(cell, str) and not _VALUE.match(cell.strip()) for cell in given):
        return False
    return any(map(is_unit, given))


def is_neutrino(
    row: Sequence[Any], headings: Sequence[ColumnHeading], column_mapping: ColumnMapping
) -> bool:
    """A row above the header, as sorting a sheet leaves it, must not pass for a title."""
    if len(row) != len(headings):
        return False
    try:
        read_table(RawTable(headings, [[cell] for cell in row]), column_mapping)
    except InputError:
        return False
    return True
