"""A galaxy catalogue, sorted by HEALPix pixel so that a sky map's galaxies are quick to find."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from gwnu.model.skymap import Ints

KEY_ORDER = 14  # the finest HEALPix order (13″ pixels) whose indices fit in 32 bits

_Found = TypeVar("_Found")


class Galaxy(NamedTuple):
    """One galaxy of a catalogue. An unknown `error_mpc` is 0."""

    name: str
    ra_deg: float
    dec_deg: float
    distance_mpc: float
    error_mpc: float
    weight: float


class GalaxyRows(Protocol):
    """The rows of a catalogue, in the order of their keys: the NESTED pixels at `KEY_ORDER`."""

    name: str
    weighted_by: str  # "stellar mass", "luminosity" or "nothing"
    count: int

    def first_rows(self, keys: Ints) -> Ints:
        """Return the first row whose key is at least each of these keys."""

    def figures(self, first: Ints, stop: Ints) -> Iterator[tuple[int, NDArray[np.float32]]]:
        """Yield runs of rows, in order, that cover every range from `first` up to `stop`.

        A run is its first row, and an array [galaxy, (distance in Mpc, its error, weight)].
        """

    def galaxy(self, row: int) -> Galaxy:
        """Return the galaxy in this row."""


class Galaxies(Protocol):
    """A galaxy catalogue that may be replaced while it is in use."""

    @property
    def name(self) -> str:
        """The name of the catalogue."""

    @property
    def count(self) -> int:
        """The number of galaxies."""

    def look_up(self, find: Callable[[GalaxyRows], _Found]) -> _Found:
        """Return what `find` finds in one complete catalogue, or raise InputError."""
