"""Tells a table's header and its row of units apart from titles, comments and data."""

import re
from collections.abc import Sequence
from typing import Any

from gwnu.io.neutrinos.rows import read_table
from gwnu.io.tables.cells import is_blank
from gwnu.io.tables.column_mapping import HOW_TO_DECLARE, ColumnMapping
from gwnu.io.tables.column_names import REQUIRED_QUANTITIES, is_unit
from gwnu.io.tables.table import ColumnHeading, RawTable
from gwnu.model.errors import InputError

NO_HEADER = (
    "not an alert, a notice or a table of neutrinos: no line names columns such as time, ra_deg, "
    f"dec_deg and sigma_deg; if one does, say what they are {HOW_TO_DECLARE}"
)
# A table counts as one of neutrinos if it names this many of time, RA, Dec and angular error.
MIN_REQUIRED_COLUMNS = 2

_NUMBER_OR_DATE = re.compile(r"[-+−]?[.,]?\d[\d.,:eE+-]*($|[T ]\d)")


def count_required_names(names: Sequence[str], column_mapping: ColumnMapping) -> int:
    """Count how many of the required quantities (time, RA, Dec, angular error) are named."""
    return len(column_mapping.quantities(names) & REQUIRED_QUANTITIES)


def is_units_row(row: Sequence[Any]) -> bool:
    """Return whether a row lists units: it has at least one known unit, and no number or date."""
    filled = [cell for cell in row if not is_blank(cell)]
    if not all(
        isinstance(cell, str) and not _NUMBER_OR_DATE.match(cell.strip()) for cell in filled
    ):
        return False
    return any(map(is_unit, filled))


def is_neutrino_row(
    row: Sequence[Any], headings: Sequence[ColumnHeading], column_mapping: ColumnMapping
) -> bool:
    """Return whether a row can be read as a neutrino under these headings.

    Sorting a spreadsheet can move data above the header, where it must not be skipped as a title.
    """
    if len(row) != len(headings):
        return False
    try:
        read_table(RawTable(headings, [[cell] for cell in row]), column_mapping)
    except InputError:
        return False
    return True
