"""Simulates a galaxy catalogue around a host galaxy."""

import numpy as np

from gwnu.io.galaxies.batch import GalaxyBatch


def galaxy_field(
    ra_deg: float, dec_deg: float, distance_mpc: float, rng: np.random.Generator
) -> GalaxyBatch:
    """Return 2,000 galaxies, of which the first is the host, at this position and distance.

    The others are uniform in volume, within 15° in each coordinate and three times the distance.
    """
    count = 2000
    ra, dec = (
        centre + np.append(0, rng.uniform(-15, 15, count - 1)) for centre in (ra_deg, dec_deg)
    )
    distances = distance_mpc * np.append(1, 3 * rng.random(count - 1) ** (1 / 3))
    mass = 10 ** np.append(10.6, rng.normal(9.8, 0.5, count - 1))
    names = [b"SIM-host", *(f"SIM-{number}".encode() for number in range(1, count))]
    return GalaxyBatch(names, ra, dec, distances, 0.05 * distances, mass, np.full(count, np.nan))
