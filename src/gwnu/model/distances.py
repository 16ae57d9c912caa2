"""LVK's ansatz for distance, p(r) ∝ r² N(r | DISTMU, DISTSIGMA) (Singer et al. 2016), both ways."""

import functools
import math

import numpy as np

from gwnu.model.skymap import Floats, SkyMap


def moments(mu_mpc: Floats, sigma_mpc: Floats) -> tuple[Floats, Floats, Floats]:
    """Each pixel's DISTNORM, ⟨r⟩ and ⟨r²⟩; 0 where it has no distance."""
    from scipy.special import ndtr  # slow to import, and no reader needs it

    with np.errstate(all="ignore"):
        # m[n] is the integral of rⁿ times the normal density over r > 0.
        z = mu_mpc / sigma_mpc
        m = [ndtr(z), mu_mpc * ndtr(z) + sigma_mpc * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)]
        for n in range(1, 4):
            m.append(mu_mpc * m[n] + n * sigma_mpc**2 * m[n - 1])
        found = np.array([1 / m[2], m[3] / m[2], m[4] / m[2]])
    usable = (sigma_mpc > 0) & (np.isfinite(found) & (found > 0)).all(axis=0)
    norm, mean, square = np.where(usable, found, 0)
    return norm, mean, square


def mean_distance_mpc(skymap: SkyMap) -> float | None:
    """Over the pixels that have a distance."""
    if skymap.distmu_mpc is None or skymap.distsigma_mpc is None:
        return None
    norm, mean, _ = moments(skymap.distmu_mpc, skymap.distsigma_mpc)
    weight = skymap.probability * (norm > 0)
    return float(np.average(mean, weights=weight)) if weight.any() else None


def ansatz(mean_mpc: Floats, spread_mpc: Floats) -> list[Floats]:
    """DISTMU and DISTSIGMA with this mean and, as far as their form allows, this spread."""
    z, mean, spread = _ansatz_table()
    relative = spread_mpc / np.maximum(mean_mpc, 1e-300)
    found = np.interp(-relative, -spread / mean, z)
    sigma = mean_mpc / np.interp(found, z, mean)
    return [found * sigma, sigma]


@functools.cache
def _ansatz_table() -> tuple[Floats, Floats, Floats]:
    """DISTMU, mean and spread at DISTSIGMA = 1. Readers lose precision below DISTMU = −5."""
    z = np.sinh(np.linspace(math.asinh(-5), math.asinh(100), 400))[:, None]
    x = np.maximum(z - 8, 0) + np.linspace(0, 16, 400)
    weight = x**2 * np.exp(-((x - z) ** 2) / 2)
    mean = np.average(x, axis=1, weights=weight)
    return z[:, 0], mean, np.sqrt(np.average((x - mean[:, None]) ** 2, axis=1, weights=weight))
