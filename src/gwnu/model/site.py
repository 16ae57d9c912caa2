"""Where a neutrino detector stands, and how the sky turns above it."""

import math
import operator
from typing import NamedTuple

import erfa
import numpy as np

from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S

_UNIX_EPOCH_JD = 2_440_587.5

Vector = tuple[float, float, float]


def sidereal_rad(time_s: float) -> float:
    """Greenwich mean sidereal time. UTC stands in for UT1, which costs under 0.004°."""
    days = time_s / DAY_S
    return float(erfa.gmst06(_UNIX_EPOCH_JD, days, _UNIX_EPOCH_JD, days))


def direction(ra_deg: float, dec_deg: float) -> Vector:
    ra, dec = math.radians(ra_deg), math.radians(dec_deg)
    return math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)


class Site(NamedTuple):
    """Directions at a site are given by their depression: the angle below its horizon.

    At the South Pole that is the declination, so there the paper's formulas hold as they stand.
    """

    latitude_deg: float
    longitude_deg: float  # east

    @property
    def turns(self) -> bool:
        """Whether a source rises and sets."""
        return abs(self.latitude_deg) != 90

    def nadir(self, time_s: float) -> Vector:
        """Straight down. Precession is ignored, which costs under 0.4°."""
        if not self.turns:
            return 0.0, 0.0, -self.latitude_deg / 90
        return direction(math.degrees(self._nadir_ra_rad(time_s)), -self.latitude_deg)

    def frame(self, time_s: float) -> Floats:
        """The least rotation that brings the nadir to z. Its rows are the site's axes."""
        tilt, ra = math.radians(self.latitude_deg + 90), self._nadir_ra_rad(time_s)
        x, y = -math.sin(ra), math.cos(ra)  # the axis, in Rodrigues' formula
        cross = np.array([[0, 0, y], [0, 0, -x], [-y, x, 0]])
        return np.eye(3) - math.sin(tilt) * cross + (1 - math.cos(tilt)) * (cross @ cross)

    def below_horizon_deg(self, time_s: float, ra_deg: float, dec_deg: float) -> float:
        if not self.turns:  # exact, since bands of declination end on round numbers
            return dec_deg * (-self.latitude_deg / 90)
        sine = sum(map(operator.mul, self.nadir(time_s), direction(ra_deg, dec_deg)))
        return math.degrees(math.asin(min(max(sine, -1), 1)))

    def _nadir_ra_rad(self, time_s: float) -> float:
        return sidereal_rad(time_s) + math.radians(self.longitude_deg + 180)


POLE = Site(-90.0, 0.0)
