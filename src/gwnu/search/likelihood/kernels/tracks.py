"""Neutrinos as kernels see them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.compiled import inner
from gwnu.search.likelihood.kernels.healpix import Vector, dot
from gwnu.search.likelihood.kernels.moments import band

# A track's aᵢ(Ω) is scale · exp(κ (cos ψ − 1)) · spectra[row, Ω · nadir] / A(Ω), with κ = 1/σ².
# `row` is fractional, and `scale` holds the PSF's norm, the window and the background. The nadir
# is its detector's, at its own time.
_FIELDS = "x", "y", "z", "kappa", "scale", "row", "dt_s", "nadir_x", "nadir_y", "nadir_z"
TRACK = np.dtype([(name, float) for name in _FIELDS])
Tracks = NDArray[np.void]
Track = Any


@inner
def direction_of(track: Track) -> Vector:
    return track.x, track.y, track.z


def psf_norm(kappa: Any) -> Any:
    """κ / (2π (1 − e^−2κ)): the peak of a PSF that integrates to 1 over the sphere."""
    return kappa / (2 * np.pi * -np.expm1(-2 * kappa))


inner_psf_norm = inner(psf_norm)


@inner
def signal_pdf_at(signal_pdf: Floats, track: Track, direction: Vector) -> float:
    """q(ε, Ω): the signal that the track's detector expects at its energy, in the units of A."""
    nadir = track.nadir_x, track.nadir_y, track.nadir_z
    j, t = band(dot(direction, nadir), signal_pdf.shape[1])
    i = int(track.row)
    below = (1 - t) * signal_pdf[i, j] + t * signal_pdf[i, j + 1]
    above = (1 - t) * signal_pdf[i + 1, j] + t * signal_pdf[i + 1, j + 1]
    return below + (track.row - i) * (above - below)
