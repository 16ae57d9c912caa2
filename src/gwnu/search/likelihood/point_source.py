"""A likelihood-ratio test for one point source among the tracks of a possible storm.

A fraction f of the tracks comes from the source, and the rest is background. Against background
alone, the likelihood ratio is

    Πᵢ (1 − f + f Sᵢ / Bᵢ)

where Sᵢ is the point-spread function (PSF) of track i around the source, and Bᵢ is the density of
the background at the track. Both are per sr. The test uses neither the GW map nor the energies.
"""

import math

import numpy as np

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.tracks import Tracks, psf_norm

_FALSE_SOURCE_PROBABILITY = 1e-3  # an upper bound on the chance that background passes the test
_MAX_FITTED = 1000  # Of more tracks, an even sample is fitted. This bounds time and memory.
_SOURCE_FRACTIONS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9])  # the values of f to try
# A track with a larger error fits so much of the sky that it is never counted as the source's.
_MAX_SIGMA_RAD = math.radians(20)
# Real PSFs have a long tail. It holds this fraction of the tracks, half of them within so many σ.
_TAIL_FRACTION = 0.2
_TAIL_SIGMAS = 4
# The regions around a track in which the background is measured; see `_background_density`.
_WIDE_BAND_RAD = math.radians(30)
_RING_SIGMAS = 4, 8
_DENSITY_MARGIN = 2  # A storm may fill only half of such a region.


def from_point_source(tracks: Tracks) -> np.ndarray:
    """Return a mask of the tracks that come from the likeliest point source.

    It selects none, unless a source explains the tracks far better than background alone does.
    """
    if tracks.size < 2:
        return np.zeros(tracks.size, bool)
    fitted = tracks[:: math.ceil(tracks.size / _MAX_FITTED)]
    # Each track is tried as the source's position, so it is no evidence for that position itself.
    ratio = _psf(fitted, fitted) / _background_density(fitted)
    np.fill_diagonal(ratio, 1)
    ln_ratio = np.array([np.log1p(f * (ratio - 1)).sum(axis=1) for f in _SOURCE_FRACTIONS])
    # Under background each ratio has a mean of at most 1, so it exceeds x less often than 1/x.
    if ln_ratio.max() < math.log(fitted.size / _FALSE_SOURCE_PROBABILITY):
        return np.zeros(tracks.size, bool)
    centre = fitted[[ln_ratio.max(axis=0).argmax()]]
    return _members(tracks, centre)


def _members(tracks: Tracks, centre: Tracks) -> np.ndarray:
    """Return a mask of the tracks that more likely come from a source at `centre` than not.

    The source's fraction is fitted by expectation–maximisation, against an isotropic background.
    """
    over_isotropy = 4 * np.pi * _psf(centre, tracks)[0]
    over_isotropy[tracks["kappa"] < _MAX_SIGMA_RAD**-2] = 0
    fraction = 0.5
    for _ in range(30):
        probability = fraction * over_isotropy / (fraction * over_isotropy + 1 - fraction)
        fraction = probability.sum() / (tracks.size + 1)
    return probability > 0.5


def _psf(centres: Tracks, tracks: Tracks) -> Floats:
    """Return each track's density per sr around each centre, shaped [centre, track].

    The core is Gaussian and the tail is a King function. Both include the centre's own error.
    """
    chord2 = _chord2(centres, tracks)
    variance = 1 / centres["kappa"][:, None] + 1 / tracks["kappa"]
    core = psf_norm(1 / variance) * np.exp(-chord2 / (2 * variance))
    width2 = _TAIL_SIGMAS**2 * variance
    tail = (width2 + 4) / (4 * np.pi * width2) / (1 + chord2 / width2) ** 2
    return (1 - _TAIL_FRACTION) * core + _TAIL_FRACTION * tail


def _background_density(tracks: Tracks) -> Floats:
    """Return a high estimate of the background's probability density per sr, at each track.

    A storm may fill only part of the sky, so the density is measured from the tracks themselves. It
    is the highest of that of isotropy and those in three regions around the track: a wide band of
    zenith angle, a band as narrow as the track's error, and a ring. The last two leave out the
    track's close neighbours, which may be the source's.
    """
    sigma_rad = tracks["kappa"] ** -0.5
    chord2 = _chord2(tracks, tracks)
    inner2, outer2 = ((sigmas * sigma_rad) ** 2 for sigmas in _RING_SIGMAS)
    distant = chord2 > inner2[:, None]
    # The area of a cap is π times the square of its chord, which is at most 2.
    ring_sr = np.pi * np.clip(np.minimum(outer2, 4) - inner2, inner2, None)
    in_ring = np.sum(distant & (chord2 < outer2[:, None]), axis=1) / ring_sr
    in_wide_band = _per_sr_in_band(tracks, np.full(tracks.size, _WIDE_BAND_RAD), True)
    in_narrow_band = _per_sr_in_band(tracks, sigma_rad, distant)
    highest = np.max([in_ring, in_wide_band, in_narrow_band], axis=0) / tracks.size
    return _DENSITY_MARGIN * np.maximum(highest, 1 / (4 * np.pi))


def _per_sr_in_band(tracks: Tracks, half_width_rad: Floats, counted: np.ndarray | bool) -> Floats:
    """Return the number of tracks per sr in a band of zenith angle around each track.

    `counted[i, j]` says whether track j may count in the band of track i.
    """
    cos_nadir = sum(tracks[axis] * tracks[f"nadir_{axis}"] for axis in "xyz")
    angle_rad = np.arccos(np.clip(cos_nadir, -1, 1))
    low, high = np.clip([angle_rad - half_width_rad, angle_rad + half_width_rad], 0, np.pi)
    inside = (low[:, None] <= angle_rad) & (angle_rad <= high[:, None])
    return np.sum(inside & counted, axis=1) / (2 * np.pi * (np.cos(low) - np.cos(high)))


def _chord2(first: Tracks, second: Tracks) -> Floats:
    """Return the squared distances between the tracks' unit vectors, shaped [first, second]."""
    return np.asarray(sum((first[axis][:, None] - second[axis]) ** 2 for axis in "xyz"))
