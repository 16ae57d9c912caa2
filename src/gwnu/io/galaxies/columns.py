"""Reads galaxies from a table with named columns, such as NED-LVS."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.galaxies.batch import GalaxyBatch, luminosity_of
from gwnu.io.tables.cells import is_blank, read_number
from gwnu.io.tables.column_names import plain_name, split_unit, standard_unit_name
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.errors import InputError, located
from gwnu.model.skymap import Floats

# The column names for each meaning, without case or punctuation, in order of preference.
_NAMES = {
    "name": "objname name galaxy galaxyname gwgc hyperleda 2mass pgc wisexscos id glade+",
    "ra": "ra radeg raj2000 raicrs rightascension",
    "dec": "dec de decdeg dedeg dej2000 decj2000 deicrs declination",
    "distance": "distmpc distancempc dlmpc dl lumdist luminositydistance bestdist distance dist",
    "distance_error": "distmpcunc distmpcerr distanceerrormpc disterrmpc edl dlerr dlerror "
    "bestdisterror distanceerror distanceerr disterr distunc edist",
    "redshift": "zcmb redshift z zhelio",
    "redshift_error": "zunc zerr redshifterror ez ezhelio",
    "mass": "mstar m* stellarmass mass mstellar",
    "log_mass": "logmass logmstar logm* logstellarmass log10mass log10mstar",
    "luminosity": "luminosity lum lumw1 lumks lumk lumb blum lk lb",
    "absolute_magnitude": "absmag absolutemagnitude babs absmagb absmagk",
    "magnitude": "magk kmag mks w1mag mw1 magb bmag mag magnitude",
}
# Factors that convert each accepted unit to degrees or to Mpc.
_DEGREES = {"": 1.0, "deg": 1.0, "rad": 180 / math.pi, "hour": 15.0}
_MPC = {"": 1.0, "mpc": 1.0, "kpc": 1e-3, "pc": 1e-6, "gpc": 1e3}
_UNITS = {"ra": _DEGREES, "dec": _DEGREES, "distance": _MPC, "distance_error": _MPC}
_REDSHIFTS = np.geomspace(1e-5, 20, 2000)  # the grid on which distances are interpolated
_HOW_TO_DECLARE = "say which it is with --column NAME=MEANING"

ColumnGetter = Callable[[int], Sequence[Any]]  # returns the cells of the column at a position


class GalaxyColumns:
    """The meaning and unit of each column of a galaxy table.

    `declared` holds the user's `--column` options: it maps a column name to a meaning, which may be
    followed by a unit in brackets.
    """

    def __init__(self, headings: Sequence[ColumnHeading], declared: Mapping[str, str]) -> None:
        self._headings = headings
        self._names = [_normalised_name(split_unit(heading.name)[0]) for heading in headings]
        self._units = [heading.unit or split_unit(heading.name)[1] for heading in headings]
        self._positions: dict[str, list[int]] = {meaning: [] for meaning in _NAMES}
        # A column that the user has declared is never matched by its name as well.
        declared_positions = {self._declare(name, meaning) for name, meaning in declared.items()}
        for meaning, names in _NAMES.items():
            matching = [self._names.index(name) for name in names.split() if name in self._names]
            self._positions[meaning] += [
                position for position in matching if position not in declared_positions
            ]
        for alternatives in (["ra"], ["dec"], ["distance", "redshift"]):
            if not any(map(self._positions.get, alternatives)):
                names = abbreviated(", ".join(heading.name for heading in headings))
                raise InputError(
                    f"no {' or '.join(alternatives)} among {names}; {_HOW_TO_DECLARE}",
                    code="missing-column",
                )
        self._factors = {meaning: self._factor(meaning) for meaning in _UNITS}

    @property
    def used(self) -> str:
        """A description of the columns that give the distances and weights, for the user."""
        alternatives = [
            ["distance", "redshift"],
            ["distance_error" if self._positions["distance"] else "redshift_error"],
            ["mass", "log_mass"],
            ["luminosity", "absolute_magnitude", "magnitude"],
        ]
        descriptions = []
        for meanings in alternatives:
            for meaning in meanings:
                if positions := self._positions[meaning]:
                    descriptions.append(f"{self._headings[positions[0]].name} as {meaning}")
                    break
        return ", ".join(descriptions)

    def batch(self, cells: ColumnGetter, rows_before: int) -> GalaxyBatch:
        """Convert a block of rows to a batch. `rows_before` counts the rows of earlier blocks."""
        size = len(cells(self._positions["ra"][0]))

        def read(meaning: str) -> Floats:
            """Return the column with this meaning in gwnu's units, or NaNs if there is none."""
            if not self._positions[meaning]:
                return np.full(size, np.nan)
            numbers = self._numbers(cells, self._positions[meaning][0], rows_before)
            return numbers * self._factors.get(meaning, 1)

        with np.errstate(over="ignore", invalid="ignore"):
            if self._positions["distance"]:
                distance_mpc = read("distance")
                error_mpc = read("distance_error")
            else:
                redshift = read("redshift")
                distance_mpc = _distance_mpc(redshift)
                error_mpc = _distance_mpc(redshift + read("redshift_error")) - distance_mpc

            mass = read("mass") if self._positions["mass"] else 10 ** read("log_mass")
            if self._is_logarithm("mass"):
                mass = 10**mass

            if self._positions["luminosity"]:
                luminosity = read("luminosity")
                if self._is_logarithm("luminosity"):
                    luminosity = 10**luminosity
            elif self._positions["absolute_magnitude"]:
                luminosity = 10 ** (-0.4 * read("absolute_magnitude"))
            else:
                luminosity = luminosity_of(read("magnitude"), distance_mpc)
        names = self._galaxy_names(cells, rows_before, size)
        return GalaxyBatch(
            names, read("ra"), read("dec"), distance_mpc, error_mpc, mass, luminosity
        )

    def _declare(self, name: str, text: str) -> int:
        """Record the meaning and any unit that the user gave for a column. Return its position."""
        meaning, unit = split_unit(text)
        normalised = _normalised_name(split_unit(name)[0])
        if normalised not in self._names:
            raise InputError(
                f"--column names {abbreviated(name)}, but there is no such column",
                code="declared-column-missing",
            )
        position = self._names.index(normalised)
        if meaning != "ignore":
            if meaning not in _NAMES:
                raise InputError(
                    f"{abbreviated(meaning)} is none of {', '.join(_NAMES)} or ignore",
                    code="bad-column-mapping",
                )
            self._positions[meaning].append(position)
            self._units[position] = unit or self._units[position]
        return position

    def _factor(self, meaning: str) -> float:
        """Return the factor that converts the column with this meaning to degrees or Mpc."""
        if not self._positions[meaning]:
            return 1
        position = self._positions[meaning][0]
        unit = standard_unit_name(self._units[position]).lower()
        if unit not in _UNITS[meaning]:
            name = abbreviated(self._headings[position].name)
            raise InputError(
                f"{name} is in an unknown unit, {abbreviated(unit)}", code="unit-unknown"
            )
        return _UNITS[meaning][unit]

    def _is_logarithm(self, meaning: str) -> bool:
        """Return whether the column's unit is logarithmic, such as "log(Msun)" or "dex"."""
        if not self._positions[meaning]:
            return False
        unit = self._units[self._positions[meaning][0]]
        return unit.lower().lstrip("[(").startswith(("log", "dex"))

    def _numbers(self, cells: ColumnGetter, position: int, rows_before: int) -> Floats:
        """Return a column as floats, with NaN for blank or masked cells."""
        column = cells(position)
        name = self._headings[position].name
        try:
            numbers = np.array(column, np.float64)
        except (TypeError, ValueError):
            numbers = np.empty(len(column))
            for row, cell in enumerate(column):
                text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
                try:
                    numbers[row] = math.nan if is_blank(text) else read_number(text)
                except InputError:
                    with located(f"row {rows_before + row + 1}: {name} is {abbreviated(text)}"):
                        raise
        # astropy and pandas may mark missing values in a separate column, "<name>.mask".
        mask = _normalised_name(f"{name}.mask")
        if mask in self._names:
            numbers[[str(flag) == "True" for flag in cells(self._names.index(mask))]] = np.nan
        return numbers

    def _galaxy_names(self, cells: ColumnGetter, rows_before: int, size: int) -> list[bytes]:
        """Return each row's name from the first name column that has one, or else "row N"."""
        names = [""] * size
        for position in self._positions["name"]:
            column = cells(position)
            column_name = self._headings[position].name
            for row in [row for row, name in enumerate(names) if not name]:
                names[row] = _galaxy_name(column[row], column_name)
        return [(name or f"row {rows_before + row + 1}").encode() for row, name in enumerate(names)]


def _normalised_name(name: str) -> str:
    """Drop case and punctuation from a column name, but keep a final * or +, as in M* or GLADE+."""
    last_character = name.strip()[-1:]
    return plain_name(name) + (last_character if last_character in ("*", "+") else "")


def _galaxy_name(cell: Any, column_name: str) -> str:
    """Return the galaxy name in a cell, or "" if it is blank.

    A bare number is prefixed with the name of its column, as in "PGC 77".
    """
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
    if text.startswith("b'") and text.endswith("'"):  # Python bytes that were written as text
        text = text[2:-1]
    if is_blank(text) or text == "<NA>":
        return ""
    if text.replace("-", "").replace("+", "").isdigit():
        return f"{column_name} {text}"
    return " ".join(text.split())


def _distance_mpc(redshift: Floats) -> Floats:
    """Return the luminosity distance at each redshift, or NaN outside 1e-5 ≤ z ≤ 20."""
    return np.interp(redshift, _REDSHIFTS, _distance_table_mpc(), left=np.nan, right=np.nan)


@functools.cache
def _distance_table_mpc() -> Floats:
    """Return the luminosity distance at each of `_REDSHIFTS`, in the Planck 2015 cosmology."""
    from astropy.cosmology import Planck15  # LVK's choice; slow to import, and seldom needed

    return Planck15.luminosity_distance(_REDSHIFTS).value
