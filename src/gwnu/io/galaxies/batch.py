"""A batch of rows from a galaxy catalogue, in a form that does not depend on the file format."""

from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats

ROWS = 100_000  # how many rows are indexed at a time


class GalaxyBatch(NamedTuple):
    """Columns of equal length, with one entry per catalogue row. NaN means unknown.

    `error_mpc` is the error on the distance. Mass and luminosity are used only as relative weights,
    so each may be in any unit that is the same throughout the catalogue.
    """

    names: list[bytes]
    ra_deg: Floats
    dec_deg: Floats
    distance_mpc: Floats
    error_mpc: Floats
    mass: Floats
    luminosity: Floats


def has_distance(distance_mpc: Floats) -> np.ndarray:
    """Return which rows have a distance between 0 and 1e6 Mpc. Only these are indexed."""
    return (distance_mpc > 0) & (distance_mpc < 1e6)


def luminosity_of(magnitude: Floats, distance_mpc: Floats) -> Floats:
    """Return a luminosity on an arbitrary scale from an apparent magnitude: 10^(−0.4 m) d²."""
    return 10 ** (-0.4 * magnitude) * distance_mpc**2
