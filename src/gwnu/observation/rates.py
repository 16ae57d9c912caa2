"""Measures a detector's rate of tracks over the day before a search window.

The rate comes from the gaps in time between consecutive tracks. A gap is normal unless it is an
outage, or is part of a storm (a surge of tracks from a detector fault) or of a short excerpt of
data. Only normal gaps count.
"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gwnu.model.events import Neutrino
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S

# The rate is measured over this span. It ends where the search window opens, so that a result does
# not depend on when it was computed.
RATE_SPAN_S = DAY_S
# Below this fraction of the nominal rate, the tracks are assumed to be only a selection of those
# detected, and no rate is measured.
MIN_RATE_FRACTION = 0.2

# Gaps in which this many tracks were expected are left out. The limit is higher than that of an
# outage in livetime.py, since leaving out normal gaps would bias the rate.
_MAX_GAP_TRACKS = 9.0
# A rate is rounded to the nominal rate times a power of this factor. A day of data is no more
# precise, and the rounding keeps a few late tracks from changing a result.
_ROUNDING_FACTOR = 1.04
# The weighted median in `_is_normal_gap` for a Poisson stream, in units of the mean gap.
_POISSON_MEDIAN_GAP = 0.82
# A storm is _STORM_GAPS consecutive gaps that add up to less than _STORM_DURATION mean gaps.
# Chance does that once in 100,000 times.
_STORM_GAPS = 10
_STORM_DURATION = 1.7
# A stretch of data between outages that has fewer gaps than this is an excerpt. Its ends cut off
# the longer gaps, which would bias the rate.
_MIN_RUN_GAPS = 30
_MIN_LIVETIME_S = 7200.0
# The nominal rate acts as a prior with the weight of this many tracks.
_PRIOR_TRACKS = 8


def measured_hz(times_s: Floats, nominal_hz: float) -> float | None:
    """Return the rate of the tracks at these times, or None if they cannot measure it.

    With n normal gaps that add up to the livetime T, the rate is nominal × (n + 8) / (nominal × T +
    8), rounded to steps of 4%. It is None if T is under two hours, or if n / T is under a fifth of
    the nominal rate.
    """
    if len(times_s) <= _MIN_RUN_GAPS:
        return None
    gaps_s = np.diff(np.sort(times_s))
    gaps_s = gaps_s[_is_normal_gap(gaps_s)]
    if (
        gaps_s.sum() < _MIN_LIVETIME_S
        or gaps_s.size < MIN_RATE_FRACTION * nominal_hz * gaps_s.sum()
    ):
        return None
    ratio = (gaps_s.size + _PRIOR_TRACKS) / (nominal_hz * gaps_s.sum() + _PRIOR_TRACKS)
    return nominal_hz * _ROUNDING_FACTOR ** round(math.log(ratio, _ROUNDING_FACTOR))


def tracks_in_normal_running(tracks: Sequence[Neutrino]) -> list[Neutrino]:
    """Return the tracks that follow a normal gap. `tracks` must be in order of time."""
    gaps_s = np.diff([track.time_s for track in tracks])
    return list(compress(tracks[1:], _is_normal_gap(gaps_s)))


def _is_normal_gap(gaps_s: Floats) -> np.ndarray:
    """Return a mask of the gaps between tracks that are not in an outage, storm or excerpt."""
    if gaps_s.size < _MIN_RUN_GAPS:
        return np.zeros(gaps_s.size, bool)
    # A running median ignores outages, and weighting it by itself ignores storms, which are brief.
    local_median_s = np.median(sliding_window_view(gaps_s, _STORM_GAPS + 1), axis=1)
    typical_s = np.quantile(
        local_median_s, 0.5, weights=local_median_s + 1e-9, method="inverted_cdf"
    )
    mean_gap_s = typical_s / _POISSON_MEDIAN_GAP
    running = gaps_s < _MAX_GAP_TRACKS * mean_gap_s
    run = np.cumsum(~running)  # numbers the runs between outages
    running &= np.bincount(run, running)[run] >= _MIN_RUN_GAPS
    starts_storm = np.convolve(gaps_s, np.ones(_STORM_GAPS), "valid") < _STORM_DURATION * mean_gap_s
    in_storm = np.convolve(starts_storm, np.ones(_STORM_GAPS)) != 0
    return running & ~in_storm
