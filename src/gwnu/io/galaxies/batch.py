"""A run of a catalogue's rows, whatever its format."""

from typing import NamedTuple

from gwnu.model.skymap import Floats

ROWS = 100_000  # at a time


class GalaxyBatch(NamedTuple):
    """NaN stands for a value that is not known. Mass and luminosity may be in any one unit."""

    names: list[bytes]
    ra_deg: Floats
    dec_deg: Floats
    distance_mpc: Floats
    error_mpc: Floats
    mass: Floats
    luminosity: Floats


def luminosity_of(magnitude: Floats, distance_mpc: Floats) -> Floats:
    """From an apparent magnitude."""
    return 10 ** (-0.4 * magnitude) * distance_mpc**2
