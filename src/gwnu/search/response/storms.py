"""Detection of storms: far more tracks than a detector's rate allows, from all over the sky.

A storm is probably a fault of the detector. Its tracks are scored against the storm's own rate, so
that they do not look like a discovery.
"""

import math

import numpy as np
from scipy.special import pdtrc, xlogy

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.response.rate_profile import RateProfile

# The probability that normal background over the whole window is mistaken for a storm. The tests of
# all the shorter spans together have the same false-alarm probability again.
_FALSE_ALARM_PROBABILITY = 1e-4
# The fewest tracks in a storm. Fewer do little harm even at one instant, and may share a time only
# because their times were coarsely rounded.
_MIN_TRACKS = 10
# The lengths of the shorter spans, as fractions of the window, down to about a second.
_SPAN_FRACTIONS = 0.7 ** np.arange(1, 20)
_TRIALS_PER_SPAN = 3  # the effective number of trials as a span slides by its own length
_SOURCE_SIGMAS = 3.5  # One source explains the tracks within this many σ of it.
# A storm's rate is rounded up to a power of _RATE_STEP, and its ends to 1/_STEPS_PER_SPAN of its
# span. Otherwise every further track would change the profile and need new background trials.
_RATE_STEP = 1.1
_STEPS_PER_SPAN = 8


def fit_rate_profile(
    tracks: Tracks, nominal_hz: float, usual: float, window_s: tuple[float, float]
) -> RateProfile:
    """Return the rate profile of one detector, from its tracks in the window.

    `usual` is the detector's recent rate divided by `nominal_hz`, and `window_s` is in seconds
    after the GW. The profile has a storm only if there is still an excess after removing the
    largest cluster of tracks that one point source could explain.
    """
    rate_hz = usual * nominal_hz
    if _storm_span(np.sort(tracks["dt_s"]), rate_hz, window_s) is None:
        return RateProfile(usual)
    dt_s = np.sort(tracks["dt_s"][~_largest_cluster(tracks)])
    span = _storm_span(dt_s, rate_hz, window_s)
    if span is None:
        return RateProfile(usual)
    start_s, stop_s = span
    storm_s = stop_s - start_s
    storm_count = int(np.sum((start_s <= dt_s) & (dt_s <= stop_s)))
    in_storm = _rounded_up((storm_count + 1) / (nominal_hz * storm_s))
    # A storm seldom has sharp ends, so the rest of the window takes its observed rate if higher.
    length_s = window_s[1] - window_s[0]
    if storm_s < length_s:
        outside = (dt_s.size - storm_count) / (nominal_hz * (length_s - storm_s))
        if outside > usual:
            usual = _rounded_up(outside)
    return RateProfile(usual, in_storm, start_s, stop_s)


def _storm_span(
    dt_s: Floats, rate_hz: float, window_s: tuple[float, float]
) -> tuple[float, float] | None:
    """Return the start and stop of the likeliest storm. All times are in seconds after the GW.

    `dt_s` must be sorted. Return None if no span holds significantly more tracks than a Poisson
    process at `rate_hz`.
    """
    if dt_s.size < _MIN_TRACKS:
        return None
    early, late = window_s
    spans_s = np.append(1, _SPAN_FRACTIONS) * (late - early)
    starts_s = np.minimum(dt_s, late - spans_s[:, None])
    counts = dt_s.searchsorted(starts_s + spans_s[:, None], "right") - dt_s.searchsorted(starts_s)
    # For each length of span, take the position that holds the most tracks.
    first, count = counts.argmax(axis=1), counts.max(axis=1)
    trials_factor = np.append(1, _TRIALS_PER_SPAN * _SPAN_FRACTIONS.size / _SPAN_FRACTIONS)
    unlikely = pdtrc(count - 1, rate_hz * spans_s) * trials_factor < _FALSE_ALARM_PROBABILITY
    if not (unlikely & (count >= _MIN_TRACKS)).any():
        return None
    # Maximise the likelihood of one rate inside the span and another outside, with a penalty for
    # the trials factor.
    rest = dt_s.size - count
    rest_s = np.maximum(late - early - spans_s, 1e-9)
    best = np.argmax(
        xlogy(count, count / spans_s) + xlogy(rest, rest / rest_s) - np.log(trials_factor)
    )
    if best == 0:
        return window_s
    step_s = float(spans_s[best]) / _STEPS_PER_SPAN
    start_s = math.floor(starts_s[best, first[best]] / step_s) * step_s
    return max(start_s, early), min(start_s + (_STEPS_PER_SPAN + 1) * step_s, late)


def _largest_cluster(tracks: Tracks) -> np.ndarray:
    """Return a mask of the largest set of tracks that one point source could explain.

    Each track is tried as the centre, and gathers those within _SOURCE_SIGMAS combined errors.
    """
    directions = np.stack([tracks[axis] for axis in "xyz"], axis=1)
    variance = 1 / tracks["kappa"]
    chord2 = 2 - 2 * np.einsum("ik,jk->ij", directions, directions)
    # The central track's error counts for no more than the other's, or a poorly localised centre
    # would gather the whole sky.
    near = chord2 < _SOURCE_SIGMAS**2 * (variance + np.minimum(variance[:, None], variance))
    return near[near.sum(axis=1).argmax()]


def _rounded_up(relative_rate: float) -> float:
    """Round a relative rate up to a power of _RATE_STEP."""
    return _RATE_STEP ** math.ceil(math.log(relative_rate, _RATE_STEP))
