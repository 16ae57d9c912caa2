"""The location of a neutrino detector, and conversions from equatorial to local directions."""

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
    """Return Greenwich mean sidereal time in radians, at a POSIX time.

    Using UTC for UT1 causes an error under 0.004°.
    """
    days = time_s / DAY_S
    return float(erfa.gmst06(_UNIX_EPOCH_JD, days, _UNIX_EPOCH_JD, days))


def direction(ra_deg: float, dec_deg: float) -> Vector:
    """Return the equatorial unit vector that points at this position."""
    ra, dec = math.radians(ra_deg), math.radians(dec_deg)
    return math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)


class Site(NamedTuple):
    """A detector's location on the Earth.

    Local directions are given as the angle below the horizon, which is the zenith angle − 90°. At
    the South Pole it equals the declination, so the formulas of Bartos et al. 2019 apply there
    unchanged.
    """

    latitude_deg: float
    longitude_deg: float  # positive to the east

    @property
    def sky_rotates(self) -> bool:
        """Whether a source's altitude changes with time, as it does except at the poles."""
        return abs(self.latitude_deg) != 90

    def nadir(self, time_s: float) -> Vector:
        """Return the equatorial unit vector that points straight down at this time.

        Precession is ignored, which causes an error under 0.4°.
        """
        if not self.sky_rotates:
            return 0.0, 0.0, -self.latitude_deg / 90
        return direction(math.degrees(self._nadir_ra_rad(time_s)), -self.latitude_deg)

    def frame(self, time_s: float) -> Floats:
        """Return the 3×3 matrix of the smallest rotation that takes the nadir to the z axis.

        Its rows are the site's axes in equatorial coordinates.
        """
        tilt = math.radians(self.latitude_deg + 90)
        ra = self._nadir_ra_rad(time_s)
        x, y = -math.sin(ra), math.cos(ra)  # the rotation axis, for Rodrigues' formula
        cross = np.array([[0, 0, y], [0, 0, -x], [-y, x, 0]])
        return np.eye(3) - math.sin(tilt) * cross + (1 - math.cos(tilt)) * (cross @ cross)

    def below_horizon_deg(self, time_s: float, ra_deg: float, dec_deg: float) -> float:
        """Return the angle of a sky position below the horizon, from −90° to +90° (the nadir)."""
        if not self.sky_rotates:
            # Avoid rounding errors, since the edges of declination bands are round numbers.
            return dec_deg * (-self.latitude_deg / 90)
        cos_nadir = sum(map(operator.mul, self.nadir(time_s), direction(ra_deg, dec_deg)))
        return math.degrees(math.asin(min(max(cos_nadir, -1), 1)))

    def _nadir_ra_rad(self, time_s: float) -> float:
        """Return the right ascension of the nadir."""
        return sidereal_rad(time_s) + math.radians(self.longitude_deg + 180)


POLE = Site(-90.0, 0.0)
