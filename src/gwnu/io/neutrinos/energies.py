"""Reads a table's energies, and detects logarithms and wrong units by their values."""

import re
from contextlib import suppress

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos.table_kind import is_usual_energy, is_vague_energy
from gwnu.io.tables.column_names import GEV_PER_UNIT, unit_label
from gwnu.io.tables.columns import Column
from gwnu.io.tables.options import column_options
from gwnu.io.tables.reading import Table
from gwnu.io.tables.values import CellError
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.skymap import Floats

# The range in which a table's median energy is believed. The lowest of IceCube's tracks of 2012
# has 11 GeV, and its alerts have 50 TeV or more.
_MIN_GEV = 10.0
_MIN_ALERT_GEV = 1e3
_MAX_GEV = 1e9
# A column in TeV may really be in GeV, so its limits are tighter. Only KM3NeT has seen a neutrino
# far above 10 PeV. The median of a season is near 1 TeV, which would be read as 1 PeV.
_MAX_GEV_IF_TEV = 2e7
_MAX_GEV_OF_MANY_IF_TEV = 6e5
_MANY_ROWS = 20
_ROWS_TO_REFUSE = 3  # fewer get only a warning, so that a stream loses no unusual neutrino
_LINEAR = ["energy_gev", "energy_tev"]
_LOGARITHMS = ["log_energy_gev", "log_energy_tev"]
_LARGEST_LOGARITHM = 12
_NAMES_A_LOG = re.compile(r"(?<![a-z])(log|lg)|(?<=energy)log", re.IGNORECASE)
_NAMES_A_NATURAL_LOG = re.compile(r"(?<![a-z])ln", re.IGNORECASE)


def check_energy_column(table: Table) -> None:
    """Raise an InputError if a table has energies, but their column or its unit is unclear."""
    layout = table.layout
    if columns := table.columns("energy"):
        best = columns[0]
        if len(columns) == 1 or best.declared or is_usual_energy(best.name):
            return
        options = (column_options(column.name, [_meaning(column)]) for column in columns)
        cause = f"several columns may be the energy; say which with {' or '.join(options)}"
        raise table.raw.at_header(InputError(cause, code="column-ambiguous"))
    names = [name for name, quantity in layout.unused if quantity == "energy"]
    error = layout.errors.get("energy")
    if error and error.code == "unit-conflict":
        raise table.raw.at_header(error)
    if names := names or list(filter(is_vague_energy, layout.unknown)):
        name = names[0]
        heading = table.raw.headings[layout.names.index(name)]
        unit = f" in {abbreviated(heading.unit)}" if heading.unit else ""
        cause = (
            f"{abbreviated(name)}{unit} is not an energy in a known unit; say what it is with "
            f"{column_options(name, _or_ignore(table, _possible_meanings(table, name)))}"
        )
        raise table.raw.at_header(InputError(cause, code="unit-unknown"))


def read_energies(table: Table, *, are_alerts: bool, has_km3net: bool) -> tuple[Floats, list[str]]:
    """Return the energies in GeV, with NaN where there is none, and any warnings."""
    if (column := table.layout.columns.get("energy")) is None:
        return np.full(len(table), np.nan), []
    try:
        energy_gev = table.read(column)
    except CellError as error:
        # Leaving out rows is no remedy if most are out of range.
        if error.code == "out-of-range" and len(error.rows) > max(len(table) / 2, 2):
            raise _implausible(table, column) from None
        raise
    notes = []
    if np.isnan(energy_gev).any():
        written = table.values.numbers(column, optional=True)
        if column.form == "log" and GEV_PER_UNIT[column.unit] > 1:  # here −1 is a real value
            energy_gev = np.where(written == -1, 0.1 * GEV_PER_UNIT[column.unit], energy_gev)
        if (np.isnan(energy_gev) & (written < 0)).any():
            text = f"A placeholder such as −99 in {abbreviated(column.name)} was read as no energy."
            notes.append(with_code(text, "placeholder"))
    known_gev = energy_gev[~np.isnan(energy_gev)]
    if not known_gev.size:
        return energy_gev, notes
    denies_a_log = (
        column.declared
        and column.form != "log"
        and _possible_meanings(table, column.name) == _LOGARITHMS
    )
    if not _is_plausible(known_gev, column, are_alerts, has_km3net):
        # The user's word is taken, unless it contradicts the name as well as the values.
        if denies_a_log or (known_gev.size >= _ROWS_TO_REFUSE and not column.declared):
            raise _implausible(table, column, may_be_right=not denies_a_log)
        notes.append(_doubt(table, column, "is far outside the usual energies"))
    elif denies_a_log:
        notes.append(_doubt(table, column, "looks like a logarithm"))
    return energy_gev, notes


def _is_plausible(energy_gev: Floats, column: Column, are_alerts: bool, has_km3net: bool) -> bool:
    """Return whether the median energy is one that a neutrino telescope could have recorded."""
    low_gev = _MIN_ALERT_GEV if are_alerts and not has_km3net else _MIN_GEV
    high_gev = _MAX_GEV
    if column.unit == "tev" and not has_km3net:
        high_gev = _MAX_GEV_OF_MANY_IF_TEV if energy_gev.size >= _MANY_ROWS else _MAX_GEV_IF_TEV
    return bool(low_gev <= np.median(energy_gev) <= high_gev)


def _doubt(table: Table, column: Column, reason: str) -> str:
    """Return the warning for a column that was read as stated, but may mean something else."""
    text = (
        f"{abbreviated(column.name)} was read {_reading(column)}, but {reason}. "
        f"If that is wrong, use {_other_options(table, column)}."
    )
    return with_code(text, "energy-implausible")


def _implausible(table: Table, column: Column, *, may_be_right: bool = False) -> InputError:
    """Return the error for a whole column. It names no value, since those may be confidential."""
    cause = (
        f"{abbreviated(column.name)}, read {_reading(column)}, is far outside the usual energies; "
        f"say what it is with {_other_options(table, column)}"
    )
    if may_be_right:
        cause += f", or confirm it with {column_options(column.name, [_meaning(column)])}"
    return table.raw.at_header(InputError(cause, code="energy-implausible"))


def _other_options(table: Table, column: Column) -> str:
    """Return the options for the readings of a column other than the present one."""
    meanings = [m for m in _possible_meanings(table, column.name) if m != _meaning(column)]
    return column_options(column.name, _or_ignore(table, meanings))


def _or_ignore(table: Table, meanings: list[str]) -> list[str]:
    """Add "ignore" to some meanings, unless the rows may be alerts, which need an energy."""
    return meanings if meanings and "signalness" in table else [*meanings, "ignore"]


def _possible_meanings(table: Table, name: str) -> list[str]:
    """Return the `--column` meanings that fit a column's name and the size of its values."""
    if _NAMES_A_NATURAL_LOG.search(name):
        return []
    position = table.layout.names.index(name)
    sizes = []
    for cell in table.raw.column(position)[:100]:
        with suppress(InputError):
            sizes.append(table.values.number(cell))
    if any(size > _LARGEST_LOGARITHM for size in sizes):
        return _LINEAR
    if _NAMES_A_LOG.search(f"{name} {table.raw.headings[position].unit}"):
        return _LOGARITHMS
    return [*_LINEAR, _LOGARITHMS[0]]


def _meaning(column: Column) -> str:
    """Return the `--column` meaning that says how a column is read now."""
    return f"{'log_' if column.form == 'log' else ''}energy_{column.unit}"


def _reading(column: Column) -> str:
    return f"{'as the log10 of' if column.form == 'log' else 'in'} {unit_label(column.unit)}"
