"""Tables of GW events, such as GWOSC's and the Open Gravitational-wave Catalog's."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gwnu.io.tables.cells import read_number
from gwnu.io.tables.small_tables import names_in, read_column, read_small_table, read_time
from gwnu.model.errors import InputError
from gwnu.model.times import YEAR_S

_NAMES = ("commonname", "name", "eventname", "event", "supereventid", "superevent")
_TIMES = ("gps", "gpstime", "gpss", "mjd", "utc", "time")
_MASSES = [(f"mass{n}source", f"mass{n}", f"m{n}source", f"m{n}", f"m{n}template") for n in (1, 2)]
_UNKNOWN = (-1, "-1", "-1.0")  # as 4-OGC writes it
_HEAVIEST_STAR_MSUN = 3.0  # as LVK's alerts classify


class EventProperties(NamedTuple):
    name: str | None = None
    time_s: float | None = None
    p_astro: float | None = None
    far_hz: float | None = None
    kind: str | None = None


def read_properties(data: bytes) -> list[EventProperties]:
    """The highest version of an event comes first."""
    table = read_small_table(data, _is_header)
    if table is None:
        raise InputError("is not a table of events, which has a column of names or of GPS times")
    names = names_in(table)
    if names.count("m1template") == 2:  # as 4-OGC misnames the second
        names[len(names) - 1 - names[::-1].index("m1template")] = "m2template"

    def column(wanted: Sequence[str], read: Callable[[Any], Any]) -> list[Any]:
        name = next((name for name in wanted if name in names), None)
        if not name:
            return [None] * len(table)
        return read_column(table, names.index(name), lambda c: None if c in _UNKNOWN else read(c))

    time = next((name for name in _TIMES if name in names), "")
    fars_hz = (
        column(["farhz"], _positive),
        column(["far", "faryr", "far1yr", "farperyr"], lambda cell: _positive(cell) / YEAR_S),
        column(["ifar", "ifaryr"], lambda cell: 1 / (max(_positive(cell), 1e-9) * YEAR_S)),
    )
    said = column(["kind", "class", "sourcetype"], lambda cell: str(cell).strip().upper())
    by_mass = map(_kind, *(column(each, _positive) for each in _MASSES))
    rows = map(
        EventProperties,
        column(_NAMES, lambda cell: str(cell).strip()),
        column([time], lambda cell: read_time(cell, time)),
        column(["pastro"], _probability),
        [next((far for far in row if far is not None), None) for row in zip(*fars_hz, strict=True)],
        [kind or other for kind, other in zip(said, by_mass, strict=True)],
    )
    versions = column(["version"], lambda cell: read_number(str(cell).lstrip("v")))
    return [row for _, row in sorted(zip(versions, rows, strict=True), key=lambda p: -(p[0] or 0))]


def _is_header(names: Sequence[str]) -> bool:
    return len(names) > 1 and not {*_NAMES, *_TIMES}.isdisjoint(names)


def _positive(cell: Any) -> float:
    """Papers write a bound, as "> 0.99", where it is as good as the value."""
    if not 0 <= (value := read_number(str(cell).lstrip("<>≤≥= "))) < math.inf:
        raise InputError("negative, or not finite")
    return value


def _probability(cell: Any) -> float:
    if (value := _positive(cell)) > 1:
        raise InputError("not between 0 and 1")
    return value


def _kind(*masses_msun: float | None) -> str | None:
    if not all(masses_msun):
        return None
    return ("BBH", "NSBH", "BNS")[sum(mass < _HEAVIEST_STAR_MSUN for mass in masses_msun if mass)]
