"""The joint density at each galaxy of a region."""

import math

import numpy as np
from numpy.typing import NDArray

from gwnu.model.skymap import Floats, Ints
from gwnu.search.likelihood.kernels.compiled import kernel

_MOST_SIGMAS = 6.0  # a galaxy farther from a pixel's distance is no candidate at all


@kernel
def rank_galaxies(
    figures: NDArray[np.float32], first: Ints, stop: Ints, density: Floats, mu_mpc: Floats,
    sigma_mpc: Floats, best_rows: Ints, best_values: Floats,
) -> float:  # fmt: skip
    """Σ w ρ ∫₀^∞ N(r | μ, σ) N(r | d, σ_d) dr / Φ(d / σ_d), over the galaxies of each pixel.

    A galaxy has the weight w and the distance d ± σ_d. `density` is ρ: probability per sr times
    DISTNORM. Where σ is 0 the map has no distances, and the term is w ρ. `best_rows` and
    `best_values` get the largest terms, in falling order.
    """
    total = 0.0
    for pixel in range(first.size):
        mu, variance = mu_mpc[pixel], sigma_mpc[pixel] ** 2
        for row in range(first[pixel], stop[pixel]):
            value = density[pixel] * figures[row, 2]
            if variance > 0:
                distance, error = float(figures[row, 0]), float(figures[row, 1])
                both = variance + error**2
                if (distance - mu) ** 2 > _MOST_SIGMAS**2 * both + min(mu, 0.0) ** 2:
                    continue
                value *= math.exp(-((distance - mu) ** 2) / (2 * both)) / math.sqrt(both)
                # The product is a Gaussian in r, of which only the part above 0 counts.
                centre = mu * error**2 + distance * variance
                if error > 0 and (centre < 0 or centre**2 < 16 * error**2 * variance * both):
                    value *= math.erfc(-centre / (error * math.sqrt(2 * variance * both))) / 2
                if distance < 4 * error:
                    value /= math.erfc(-distance / (error * math.sqrt(2.0))) / 2
            total += value
            place = best_values.size - 1
            if value > best_values[place]:
                while place > 0 and value > best_values[place - 1]:
                    best_values[place] = best_values[place - 1]
                    best_rows[place] = best_rows[place - 1]
                    place -= 1
                best_values[place], best_rows[place] = value, row
    return total
