"""Galaxies from a table with named columns, such as NED-LVS."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.galaxies.batch import GalaxyBatch, luminosity_of
from gwnu.io.tables.cells import is_blank, read_number
from gwnu.io.tables.column_names import plain_name, split_unit, unit_named
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.errors import InputError, located
from gwnu.model.skymap import Floats

# For each meaning, its names without case or punctuation. The first that a table has is read.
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
_DEGREES = {"": 1.0, "deg": 1.0, "rad": 180 / math.pi, "hour": 15.0}
_MPC = {"": 1.0, "mpc": 1.0, "kpc": 1e-3, "pc": 1e-6, "gpc": 1e3}
_UNITS = {"ra": _DEGREES, "dec": _DEGREES, "distance": _MPC, "distance_error": _MPC}
_REDSHIFTS = np.geomspace(1e-5, 20, 2000)
_SAY = "say which it is with --column NAME=MEANING"

ColumnGetter = Callable[[int], Sequence[Any]]  # gives a column by its position


class GalaxyColumns:
    """`said` gives meanings, each with any unit in brackets, for names that gwnu does not know."""

    def __init__(self, headings: Sequence[ColumnHeading], said: Mapping[str, str]) -> None:
        self._headings = headings
        self._names = [_plain(split_unit(heading.name)[0]) for heading in headings]
        self._units = [h.unit or split_unit(h.name)[1] for h in headings]
        self._found: dict[str, list[int]] = {meaning: [] for meaning in _NAMES}
        taken = {self._declare(name, meaning) for name, meaning in said.items()}
        for meaning, names in _NAMES.items():
            known = [self._names.index(name) for name in names.split() if name in self._names]
            self._found[meaning] += [position for position in known if position not in taken]
        for needed in (["ra"], ["dec"], ["distance", "redshift"]):
            if not any(map(self._found.get, needed)):
                names = abbreviated(", ".join(heading.name for heading in headings))
                raise InputError(f"no {' or '.join(needed)} among {names}; {_SAY}")
        self._factors = {meaning: self._factor(meaning) for meaning in _UNITS}

    @property
    def used(self) -> str:
        groups = [
            ["distance", "redshift"],
            ["distance_error" if self._found["distance"] else "redshift_error"],
            ["mass", "log_mass"],
            ["luminosity", "absolute_magnitude", "magnitude"],
        ]
        chosen = (next((m for m in group if self._found[m]), None) for group in groups)
        return ", ".join(f"{self._headings[self._found[m][0]].name} as {m}" for m in chosen if m)

    def batch(self, cells: ColumnGetter, before: int) -> GalaxyBatch:
        """`before` rows have been read already."""
        size = len(cells(self._found["ra"][0]))

        def read(meaning: str) -> Floats:
            if not self._found[meaning]:
                return np.full(size, np.nan)
            return self._numbers(cells, self._found[meaning][0], before) * self._factors.get(
                meaning, 1
            )

        with np.errstate(over="ignore", invalid="ignore"):
            if self._found["distance"]:
                distance_mpc, error_mpc = read("distance"), read("distance_error")
            else:
                distance_mpc = _distance_mpc(redshift := read("redshift"))
                error_mpc = _distance_mpc(redshift + read("redshift_error")) - distance_mpc
            mass = read("mass") if self._found["mass"] else 10 ** read("log_mass")
            mass = 10**mass if self._is_logarithm("mass") else mass
            luminosity = (
                10 ** read("luminosity") if self._is_logarithm("luminosity") else read("luminosity")
            )
            if not self._found["luminosity"]:
                luminosity = 10 ** (-0.4 * read("absolute_magnitude"))
                if not self._found["absolute_magnitude"]:
                    luminosity = luminosity_of(read("magnitude"), distance_mpc)
        names = self._galaxy_names(cells, before, size)
        return GalaxyBatch(
            names, read("ra"), read("dec"), distance_mpc, error_mpc, mass, luminosity
        )

    def _declare(self, name: str, text: str) -> int:
        meaning, unit = split_unit(text)
        if (plain := _plain(split_unit(name)[0])) not in self._names:
            raise InputError(f"there is no column {abbreviated(name)} to be read as you say")
        position = self._names.index(plain)
        if meaning != "ignore":
            if meaning not in _NAMES:
                raise InputError(f"{abbreviated(meaning)} is none of {', '.join(_NAMES)} or ignore")
            self._found[meaning].append(position)
            self._units[position] = unit or self._units[position]
        return position

    def _factor(self, meaning: str) -> float:
        if not self._found[meaning]:
            return 1
        position = self._found[meaning][0]
        if (unit := unit_named(self._units[position]).lower()) not in _UNITS[meaning]:
            raise InputError(
                f"{abbreviated(self._headings[position].name)} is in an unknown unit, {abbreviated(unit)}"
            )
        return _UNITS[meaning][unit]

    def _is_logarithm(self, meaning: str) -> bool:
        units = (
            self._units[position].lower().lstrip("[(") for position in self._found[meaning][:1]
        )
        return any(unit.startswith(("log", "dex")) for unit in units)

    def _numbers(self, cells: ColumnGetter, position: int, before: int) -> Floats:
        column, name = cells(position), self._headings[position].name
        try:
            numbers = np.array(column, np.float64)
        except (TypeError, ValueError):
            numbers = np.empty(len(column))
            for row, cell in enumerate(column):
                text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
                try:
                    numbers[row] = math.nan if is_blank(text) else read_number(text)
                except InputError:
                    with located(f"row {before + row + 1}: {name} is {abbreviated(text)}"):
                        raise
        if (mask := _plain(f"{name}.mask")) in self._names:  # as astropy and pandas write gaps
            numbers[[str(flag) == "True" for flag in cells(self._names.index(mask))]] = np.nan
        return numbers

    def _galaxy_names(self, cells: ColumnGetter, before: int, size: int) -> list[bytes]:
        names = [""] * size
        for position in self._found["name"]:
            column, label = cells(position), self._headings[position].name
            for row in [row for row, name in enumerate(names) if not name]:
                names[row] = _name(column[row], label)
        return [(name or f"row {before + row + 1}").encode() for row, name in enumerate(names)]


def _plain(name: str) -> str:
    """As for neutrinos, but M* and GLADE+ keep their marks."""
    return plain_name(name) + (name.strip()[-1:] if name.strip().endswith(("*", "+")) else "")


def _name(cell: Any, label: str) -> str:
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
    text = text[2:-1] if text.startswith("b'") and text.endswith("'") else text
    if is_blank(text) or text == "<NA>":
        return ""
    return (
        f"{label} {text}"
        if text.replace("-", "").replace("+", "").isdigit()
        else " ".join(text.split())
    )


def _distance_mpc(redshift: Floats) -> Floats:
    return np.interp(redshift, _REDSHIFTS, _distance_table_mpc(), left=np.nan, right=np.nan)


@functools.cache
def _distance_table_mpc() -> Floats:
    from astropy.cosmology import Planck15  # LVK's choice; slow to import, and seldom needed

    return Planck15.luminosity_distance(_REDSHIFTS).value
