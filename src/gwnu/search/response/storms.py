"""A storm: far more tracks than a detector's rate allows, and from all over the sky."""

import math

import numpy as np
from scipy.special import pdtrc, xlogy

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.response.rate_profile import RateProfile

_CHANCE = 1e-4  # that the whole window is taken for a storm, and as much for all shorter spans
_FEWEST = 10  # tracks; a handful at one instant do little harm, and may only be coarsely timed
_SHARES = 0.7 ** np.arange(1, 20)  # of the window, down to about a second
_LOOKS = 3  # as a span slides by its own length
_SIGMAS = 3.5  # within which one source explains a track
# Rates and spans go in steps, so that not every further track calls for new trials.
_STEP, _GRID = 1.1, 8


def fit_rate_profile(
    tracks: Tracks, nominal_hz: float, usual: float, window_s: tuple[float, float]
) -> RateProfile:
    """Of one detector's tracks in the window. `usual` is its rate lately, over `set_hz`."""
    length_s, rate_hz = window_s[1] - window_s[0], usual * nominal_hz
    if not _span(np.sort(tracks["dt_s"]), rate_hz, window_s):
        return RateProfile(usual)
    dt_s = np.sort(tracks["dt_s"][~_of_one_source(tracks)])
    if not (span := _span(dt_s, rate_hz, window_s)):
        return RateProfile(usual)
    inside, span_s = int(np.sum((span[0] <= dt_s) & (dt_s <= span[1]))), span[1] - span[0]
    # A storm seldom has sharp ends, so the rest of the window is trusted no further than it shows.
    rest = (dt_s.size - inside) / (nominal_hz * (length_s - span_s)) if span_s < length_s else 0
    in_storm = _rounded_up((inside + 1) / (nominal_hz * span_s))
    return RateProfile(_rounded_up(rest) if rest > usual else usual, in_storm, *span)


def _span(
    dt_s: Floats, rate_hz: float, window_s: tuple[float, float]
) -> tuple[float, float] | None:
    """The stretch of these sorted times that a storm explains best, if chance explains any ill."""
    if dt_s.size < _FEWEST:
        return None
    early, late = window_s
    spans_s = np.append(1, _SHARES) * (late - early)
    starts_s = np.minimum(dt_s, late - spans_s[:, None])
    counts = dt_s.searchsorted(starts_s + spans_s[:, None], "right") - dt_s.searchsorted(starts_s)
    first, count = counts.argmax(axis=1), counts.max(axis=1)
    looks = np.append(1, _LOOKS * _SHARES.size / _SHARES)
    unlikely = pdtrc(count - 1, rate_hz * spans_s) * looks < _CHANCE
    if not (unlikely & (count >= _FEWEST)).any():
        return None
    # The likelihood of one rate inside and another outside, less the cost of having looked.
    rest, rest_s = dt_s.size - count, np.maximum(late - early - spans_s, 1e-9)
    best = np.argmax(xlogy(count, count / spans_s) + xlogy(rest, rest / rest_s) - np.log(looks))
    if best == 0:
        return window_s
    step_s = float(spans_s[best]) / _GRID
    start_s = math.floor(starts_s[best, first[best]] / step_s) * step_s
    return max(start_s, early), min(start_s + (_GRID + 1) * step_s, late)


def _of_one_source(tracks: Tracks) -> np.ndarray:
    """The most tracks that lie within their errors of any one of them."""
    directions, variance = np.stack([tracks[axis] for axis in "xyz"], axis=1), 1 / tracks["kappa"]
    apart2 = 2 - 2 * np.einsum("ik,jk->ij", directions, directions)
    # A vague track as the centre would gather the whole sky.
    near = apart2 < _SIGMAS**2 * (variance + np.minimum(variance[:, None], variance))
    return near[near.sum(axis=1).argmax()]


def _rounded_up(rate_profile: float) -> float:
    return _STEP ** math.ceil(math.log(rate_profile, _STEP))
