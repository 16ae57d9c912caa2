"""IceCat-1, IceCube's catalogue of alert tracks (arXiv:2304.01174), whose names give no units."""

import math
from collections.abc import Iterable, Iterator, Sequence

from gwnu.formats.fields import shown
from gwnu.formats.neutrinos.cells import read_number
from gwnu.model.errors import InputError, located

_RENAMED = {
    "RUNID": "run",
    "EVENTID": "event",
    "START": "time",
    "RA": "ra_deg",
    "DEC": "dec_deg",
    "ENERGY": "energy_tev",
    "SIGNAL": "signalness",
}
_BOX = ("RA_ERR_PLUS", "RA_ERR_MINUS", "DEC_ERR_PLUS", "DEC_ERR_MINUS")
NAMES = [*_RENAMED.values(), "radius_90_deg"]


def is_catalogue(names: Sequence[str]) -> bool:
    return {name.upper() for name in names} >= {*_RENAMED, *_BOX}


def plain_rows(
    names: Sequence[str], rows: Iterable[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[str]]]:
    """The catalogue's numbered rows, as those of an ordinary table with the columns `NAMES`."""
    for line, row in rows:
        cells = dict(zip(map(str.upper, names), row, strict=False))
        with located(f"line {line}"):
            radius_deg = _radius_deg(cells)
        yield line, [*(cells[name] for name in _RENAMED), f"{radius_deg:.6f}"]


def _radius_deg(cells: dict[str, str]) -> float:
    """The circle with the area of the ellipse inside the box that bounds the 90% contour."""
    east, west, north, south, dec_deg = (_size_deg(cells, name) for name in (*_BOX, "DEC"))
    width_deg = (east + west) * abs(math.cos(math.radians(dec_deg)))
    return math.sqrt(width_deg * (north + south)) / 2


def _size_deg(cells: dict[str, str], name: str) -> float:
    with located(f"{name} is {shown(cells[name])}"):
        if not (size_deg := abs(read_number(cells[name]))) <= 360:
            raise InputError("not an angle in degrees")
    return size_deg
