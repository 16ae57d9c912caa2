"""IceCube's public Gold, Bronze and cascade alerts: the signalness form, and their background."""

from typing import TypeVar

import numpy as np
from scipy.special import ndtr

from gwnu.model.skymap import Floats
from gwnu.model.times import YEAR_S

T = TypeVar("T", float, Floats)

DETECTED_SHARE = 0.1  # of signal tracks become alerts
TRACKS_PER_YR, CASCADES_PER_YR = 26, 8
RATE_HZ = (TRACKS_PER_YR + CASCADES_PER_YR) / YEAR_S

# Quantiles and normal-score correlations of the 364 tracks of IceCat-1 (IceCube Collaboration,
# arXiv:2304.01174) as extended to April 2024, σ from the geometric mean of the 90% errors.
_LEVELS = (0, 0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 1)
_SIN_DEC = (-1, -0.48, -0.251, -0.07, 0.023, 0.16, 0.361, 0.603, 0.741, 0.819, 1)
_LOG10_GEV = (4.732, 4.869, 5.021, 5.029, 5.053, 5.183, 5.3, 5.612, 5.87, 6.644, 7.308)
_SIGNALNESS = (0.126, 0.192, 0.25, 0.274, 0.322, 0.412, 0.544, 0.668, 0.816, 0.915, 0.997)
_LOG10_SIGMA = (-1.094, -0.806, -0.646, -0.541, -0.365, -0.187, 0.044, 0.224, 0.384, 0.501, 0.708)
_CORRELATION = (
    (1, -0.17, 0.33, 0.29),
    (-0.17, 1, 0.42, -0.32),
    (0.33, 0.42, 1, -0.09),
    (0.29, -0.32, -0.09, 1),
)


def worth(energy_gev: T, signalness: T) -> T:
    """ε⁻² S / Φ(ε), in cm² s sr / GeV, for each expected alert rather than each track."""
    diffuse_flux = 1.01e-18 * (energy_gev / 1e5) ** -2.19  # per GeV cm² s sr
    return signalness / (energy_gev**2 * diffuse_flux * DETECTED_SHARE)


def draw_background(count: int = 100_000) -> tuple[Floats, Floats, Floats, Floats]:
    """Declination (deg), energy (GeV), signalness and σ (deg) of one fixed made-up set."""
    rng = np.random.default_rng(0)
    ranks = ndtr(np.linalg.cholesky(_CORRELATION) @ rng.standard_normal((4, count)))
    sin_dec, log10_gev, signalness, log10_sigma = (
        np.interp(rank, _LEVELS, quantiles)
        for rank, quantiles in zip(
            ranks, (_SIN_DEC, _LOG10_GEV, _SIGNALNESS, _LOG10_SIGMA), strict=True
        )
    )
    cascades = round(count * CASCADES_PER_YR / (TRACKS_PER_YR + CASCADES_PER_YR))
    sin_dec[:cascades] = rng.uniform(-1, 1, cascades)
    log10_sigma[:cascades] = rng.normal(1, 0.15, cascades)
    return np.degrees(np.arcsin(sin_dec)), 10**log10_gev, signalness, 10**log10_sigma
