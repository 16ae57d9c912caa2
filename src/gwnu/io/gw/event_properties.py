"""Reads tables of GW events, such as GWOSC's and the Open Gravitational-wave Catalog (4-OGC)."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gwnu.io.tables.cells import read_number
from gwnu.io.tables.small_tables import plain_column_names, read_column, read_small_table, read_time
from gwnu.model.errors import InputError
from gwnu.model.times import YEAR_S

# Column names without case or punctuation, in order of preference.
_NAMES = ("commonname", "name", "eventname", "event", "supereventid", "superevent")
_TIMES = ("gps", "gpstime", "gpss", "mjd", "utc", "time")
_MASSES = [(f"mass{n}source", f"mass{n}", f"m{n}source", f"m{n}", f"m{n}template") for n in (1, 2)]
_UNKNOWN = (-1, "-1", "-1.0")  # 4-OGC's marks for a missing value
_MAX_NEUTRON_STAR_MSUN = 3.0  # the boundary with black holes that LVK's alerts use


class EventProperties(NamedTuple):
    """One row of a table of GW events. A value that the table does not give is None."""

    name: str | None = None
    time_s: float | None = None
    p_astro: float | None = None
    far_hz: float | None = None
    kind: str | None = None  # the source class, such as BNS, NSBH or BBH


def read_properties(data: bytes) -> list[EventProperties]:
    """Return the rows of an event table, sorted so that higher versions come first.

    The false-alarm rate may be given in Hz, per year, or as its inverse in years. The source class
    is inferred from the masses unless the table states it. A rate without a unit is per year.
    """
    table = read_small_table(data, _is_header)
    if table is None:
        raise InputError(
            "is not a table of events, which has a column of names or of GPS times",
            code="not-an-event-table",
        )
    names = plain_column_names(table)
    if names.count("m1template") == 2:  # 4-OGC gives the second mass the name of the first.
        names[len(names) - 1 - names[::-1].index("m1template")] = "m2template"

    def column(aliases: Sequence[str], read: Callable[[Any], Any]) -> list[Any]:
        """Parse the first of these columns that exists. Missing values are None."""
        name = next((name for name in aliases if name in names), None)
        if not name:
            return [None] * len(table)
        return read_column(
            table, names.index(name), lambda cell: None if cell in _UNKNOWN else read(cell)
        )

    time_column = next((name for name in _TIMES if name in names), "")
    far_columns_hz = (
        column(["farhz"], _non_negative),
        column(["far", "faryr", "far1yr", "farperyr"], lambda cell: _non_negative(cell) / YEAR_S),
        column(["ifar", "ifaryr"], lambda cell: 1 / (max(_non_negative(cell), 1e-9) * YEAR_S)),
    )
    stated_kinds = column(["kind", "class", "sourcetype"], lambda cell: str(cell).strip().upper())
    kinds_from_masses = map(
        _kind_from_masses, *(column(aliases, _non_negative) for aliases in _MASSES)
    )
    event_names = column(_NAMES, lambda cell: str(cell).strip())
    times_s = column([time_column], lambda cell: read_time(cell, time_column))
    p_astros = column(["pastro"], _probability)
    far_hz = [_first_known(row) for row in zip(*far_columns_hz, strict=True)]
    kinds = [
        stated or inferred for stated, inferred in zip(stated_kinds, kinds_from_masses, strict=True)
    ]
    events = map(EventProperties, event_names, times_s, p_astros, far_hz, kinds)
    versions = column(["version"], lambda cell: read_number(str(cell).lstrip("v")))
    newest_first = sorted(zip(versions, events, strict=True), key=lambda pair: -(pair[0] or 0))
    return [event for _, event in newest_first]


def _first_known(values: Sequence[float | None]) -> float | None:
    return next((value for value in values if value is not None), None)


def _is_header(names: Sequence[str]) -> bool:
    """Return whether a line is the header: several columns, with an event name or a time."""
    return len(names) > 1 and not {*_NAMES, *_TIMES}.isdisjoint(names)


def _non_negative(cell: Any) -> float:
    """Parse a finite number that is not negative. A bound such as "> 0.99" is read as its value."""
    if not 0 <= (value := read_number(str(cell).lstrip("<>≤≥= "))) < math.inf:
        raise InputError("negative, or not finite", code="out-of-range")
    return value


def _probability(cell: Any) -> float:
    if (value := _non_negative(cell)) > 1:
        raise InputError("not between 0 and 1", code="out-of-range")
    return value


def _kind_from_masses(*masses_msun: float | None) -> str | None:
    """Return BBH, NSBH or BNS from the two component masses, or None if a mass is unknown."""
    if not all(masses_msun):
        return None
    neutron_stars = sum(mass < _MAX_NEUTRON_STAR_MSUN for mass in masses_msun if mass)
    return ("BBH", "NSBH", "BNS")[neutron_stars]
