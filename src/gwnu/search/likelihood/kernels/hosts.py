"""The kernel that ranks galaxies by the joint map's density at their positions and distances."""

import math

import numpy as np
from numpy.typing import NDArray

from gwnu.model.skymap import Floats, Ints
from gwnu.search.likelihood.kernels.compiled import kernel

_MAX_SIGMAS = 6.0  # A galaxy more than this many σ from its pixel's distance is skipped.


@kernel
def rank_galaxies(
    figures: NDArray[np.float32], start: int, first: Ints, stop: Ints, density: Floats,
    mu_mpc: Floats, sigma_mpc: Floats, best_rows: Ints, best_values: Floats,
) -> float:  # fmt: skip
    """Return the sum of the galaxies' scores, and record the highest scores.

        score = w ρ ∫₀^∞ N(r | μ, σ) N(r | d, σ_d) dr / Φ(d / σ_d)

    N is the normal density and Φ its cumulative distribution; constant factors are left out. Each
    row of `figures` is one galaxy: its distance d and error σ_d in Mpc, and its weight w. It
    holds part of the catalogue, from row `start` on. The galaxies of a pixel are the catalogue's
    rows from `first` up to `stop`. The pixels are in the order of their rows.

    By pixel, `density` is ρ, the probability per sr times DISTNORM, and `mu_mpc` and `sigma_mpc`
    are μ = DISTMU and σ = DISTSIGMA. Where σ is 0 the map has no distances, and the score is w ρ.
    `best_rows` and `best_values` hold the highest scores so far, in falling order.
    """
    total = 0.0
    end = start + len(figures)
    for pixel in range(np.searchsorted(stop, start), np.searchsorted(first, end)):
        mu, variance = mu_mpc[pixel], sigma_mpc[pixel] ** 2
        for row in range(max(first[pixel], start) - start, min(stop[pixel], end) - start):
            value = density[pixel] * figures[row, 2]
            if variance > 0:
                distance, error = float(figures[row, 0]), float(figures[row, 1])
                total_variance = variance + error**2
                if (distance - mu) ** 2 > _MAX_SIGMAS**2 * total_variance + min(mu, 0.0) ** 2:
                    continue
                value *= math.exp(-((distance - mu) ** 2) / (2 * total_variance)) / math.sqrt(
                    total_variance
                )
                # The product is a Gaussian in r, of which only the part above 0 counts.
                centre = mu * error**2 + distance * variance
                if error > 0 and (
                    centre < 0 or centre**2 < 16 * error**2 * variance * total_variance
                ):
                    value *= (
                        math.erfc(-centre / (error * math.sqrt(2 * variance * total_variance))) / 2
                    )
                if distance < 4 * error:
                    value /= math.erfc(-distance / (error * math.sqrt(2.0))) / 2
            total += value
            rank = best_values.size - 1
            if value > best_values[rank]:
                while rank > 0 and value > best_values[rank - 1]:
                    best_values[rank] = best_values[rank - 1]
                    best_rows[rank] = best_rows[rank - 1]
                    rank -= 1
                best_values[rank], best_rows[rank] = value, start + row
    return total
