"""A made-up catalogue of galaxies around one that is the host."""

import numpy as np

from gwnu.io.galaxies.batch import GalaxyBatch


def field(
    ra_deg: float, dec_deg: float, distance_mpc: float, rng: np.random.Generator
) -> GalaxyBatch:
    """2,000 in a patch of 30°, out to three times the distance. The first is the host."""
    count = 2000
    ra, dec = (
        centre + np.append(0, rng.uniform(-15, 15, count - 1)) for centre in (ra_deg, dec_deg)
    )
    distances = distance_mpc * np.append(1, 3 * rng.random(count - 1) ** (1 / 3))
    mass = 10 ** np.append(10.6, rng.normal(9.8, 0.5, count - 1))
    names = [b"SIM-host", *(f"SIM-{number}".encode() for number in range(1, count))]
    return GalaxyBatch(names, ra, dec, distances, 0.05 * distances, mass, np.full(count, np.nan))
