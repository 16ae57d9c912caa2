"""A stream's real rate, measured from the day before a window."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gwnu.model.events import Neutrino
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S

SPAN_S = DAY_S  # it ends where the window opens, so that no result depends on when it was scored
SLOWEST = 0.2  # of the setting: anything slower is taken for a selection from the stream

_STEP = 1.04  # a day measures no finer, so a few late tracks seldom change a result
OUTAGE = 9.0  # expected tracks in a gap
_TYPICAL_GAP = 0.82  # in expected tracks: that weighted median, for a Poisson stream
_RUSH_GAPS, _RUSH = 10, 1.7  # one in 100,000 runs of so many gaps holds fewer expected tracks
_SHORTEST_RUN = 30  # gaps; fewer are an excerpt, whose ends hide the longer ones
_LEAST_S = 7200.0
_SETTING_TRACKS = 8  # what the setting counts for


def measured_hz(times_s: Sequence[float], nominal_hz: float) -> float | None:
    """From the tracks of the span. None if they show too little of the stream."""
    gaps_s = np.diff(np.sort(times_s))
    gaps_s = gaps_s[_steady(gaps_s)]
    if gaps_s.sum() < _LEAST_S or gaps_s.size < SLOWEST * nominal_hz * gaps_s.sum():
        return None
    ratio = (gaps_s.size + _SETTING_TRACKS) / (nominal_hz * gaps_s.sum() + _SETTING_TRACKS)
    return nominal_hz * _STEP ** round(math.log(ratio, _STEP))


def tracks_in_normal_running(tracks: Sequence[Neutrino]) -> list[Neutrino]:
    """Of these, which are in order of time, those that came in ordinary running."""
    gaps_s = np.diff([track.time_s for track in tracks])
    return list(compress(tracks[1:], _steady(gaps_s)))


def _steady(gaps_s: Floats) -> np.ndarray:
    """Which gaps between tracks are of ordinary running: neither outages, storms nor excerpts."""
    if gaps_s.size < _SHORTEST_RUN:
        return np.zeros(gaps_s.size, bool)
    # A running median ignores outages, and weighting it by itself ignores storms, which are brief.
    local_s = np.median(sliding_window_view(gaps_s, _RUSH_GAPS + 1), axis=1)
    typical_s = np.quantile(local_s, 0.5, weights=local_s + 1e-9, method="inverted_cdf")
    usual_s = typical_s / _TYPICAL_GAP
    running = gaps_s < OUTAGE * usual_s
    run = np.cumsum(~running)
    running &= np.bincount(run, running)[run] >= _SHORTEST_RUN
    rushed = np.convolve(gaps_s, np.ones(_RUSH_GAPS), "valid") < _RUSH * usual_s
    return running & (np.convolve(rushed, np.ones(_RUSH_GAPS)) == 0)
