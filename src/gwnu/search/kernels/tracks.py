"""Neutrinos as kernels see them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwnu.compiled import inner
from gwnu.model.skymap import Floats
from gwnu.search.kernels.healpix import Vector
from gwnu.search.kernels.moments import Sources, acceptance_at, band

# A track's aᵢ(Ω) is scale · exp(κ (cos ψ − 1)) · spectra[row, sin δ] / A(δ), with κ = 1/σ².
# `row` is fractional, and `scale` holds the PSF's norm, the window and the background.
TRACK = np.dtype([(name, float) for name in ("x", "y", "z", "kappa", "scale", "row", "dt_s")])
Tracks = NDArray[np.void]
Track = Any


@inner
def direction_of(track: Track) -> Vector:
    return track.x, track.y, track.z


@inner
def psf_peak(kappa: float) -> float:
    return kappa / (2 * math.pi * -math.expm1(-2 * kappa))


@inner
def spectrum_at(sources: Sources, spectra: Floats, row: float, z: float) -> float:
    """s(ε | δ) for a source at sin δ = z."""
    j, t = band(z, spectra.shape[1])
    i = int(row)
    below = (1 - t) * spectra[i, j] + t * spectra[i, j + 1]
    above = (1 - t) * spectra[i + 1, j] + t * spectra[i + 1, j + 1]
    return (below + (row - i) * (above - below)) / acceptance_at(sources, z)
