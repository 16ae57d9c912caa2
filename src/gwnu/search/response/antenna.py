"""Antenna patterns of the GW interferometers, computed from their geometry."""

from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats


class InterferometerSite(NamedTuple):
    """An interferometer's geodetic position and the directions of its arms, all in radians.

    Each arm is a pair: its azimuth east of north, and its tilt above the horizontal.
    """

    latitude: float
    longitude: float
    x_arm: tuple[float, float]
    y_arm: tuple[float, float]


# These surveyed values are published in LALSuite's LALDetectors.h.
INTERFEROMETERS = {
    "H1": InterferometerSite(
        0.81079526383, -2.08405676917, (5.654877, -6.195e-4), (4.084081, 1.25e-5)
    ),
    "L1": InterferometerSite(
        0.53342313506, -1.58430937078, (4.403178, -3.121e-4), (2.832381, -6.107e-4)
    ),
    "V1": InterferometerSite(0.76151183984, 0.18333805213, (0.339163, 0.0), (5.051552, 0.0)),
    "K1": InterferometerSite(
        0.6355068497, 2.396441015, (1.054113, 3.1414e-3), (-0.5166798, -3.627e-3)
    ),
}


def _local_frame(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats, Floats]:
    """Return east, north and up as Earth-fixed unit vectors, each shaped [..., xyz]."""
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    sin_lon, cos_lon = np.sin(longitude), np.cos(longitude)
    east = np.stack([-sin_lon, cos_lon, np.zeros_like(sin_lon)], axis=-1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    return east, north, np.cross(east, north)


def _response_tensor(site: InterferometerSite) -> Floats:
    """Return the detector tensor (x ⊗ x − y ⊗ y) / 2, where x and y point along the arms."""
    east, north, up = _local_frame(np.array(site.latitude), np.array(site.longitude))
    x, y = (
        np.cos(tilt) * (np.sin(azimuth) * east + np.cos(azimuth) * north) + np.sin(tilt) * up
        for azimuth, tilt in (site.x_arm, site.y_arm)
    )
    return (np.outer(x, x) - np.outer(y, y)) / 2


def antenna_power_table(site: InterferometerSite) -> Floats:
    """Return the antenna power F₊² + F×², which does not depend on the polarisation angle.

    Each entry is for a source directly above one point on the Earth. The table is shaped [latitude
    from −90° to 90°, longitude from 0° to 360° east], in steps of one degree with both ends.
    """
    longitude, latitude = np.radians(np.meshgrid(np.arange(361), np.arange(-90, 91)))
    east, north, _ = _local_frame(latitude, longitude)
    tensor = _response_tensor(site)
    plus = np.sum(east @ tensor * east - north @ tensor * north, axis=-1)
    cross = 2 * np.sum(east @ tensor * north, axis=-1)
    return plus**2 + cross**2
