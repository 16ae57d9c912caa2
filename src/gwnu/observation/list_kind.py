"""Tells a complete list of neutrinos from an excerpt around a GW, and from a sparse selection."""

from enum import Enum, auto

import numpy as np

from gwnu.model.good_runs import Span
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S
from gwnu.observation.rates import MIN_RATE_FRACTION

EXCERPT_RADIUS_S = 3600.0  # an excerpt lies within this time of its GW
# A list is split into stretches at gaps longer than this, or than ten mean gaps if that is more.
_STRETCH_GAP_S = 7200.0
_MIN_SELECTION_SPAN_S = DAY_S / 2
# A list with this many neutrinos, all on one side of the window, does not reach the window.
_ONE_SIDED_COUNT = 7
# Public alerts are from the wrong time if none is this close to the GW. IceCube sends nine in it.
_MAX_ALERT_OFFSET_S = 100 * DAY_S
_SAME_TIME_S = 1.0  # times closer than this are probably records of one neutrino


class ListKind(Enum):
    """What a detector's list of neutrinos can say about its livetime at one GW."""

    STREAM = auto()  # it has every neutrino, so a long gap is an outage
    EXCERPT = auto()  # it is cut to the time around the GW, and is assumed to cover the window
    SELECTION = auto()  # it has only some of the neutrinos, so it gives no limit
    OTHER_TIME = auto()  # it has public alerts or excerpts, but none of that time


def is_selection(times_s: Floats, nominal_hz: float) -> bool:
    """Return whether sorted times span half a day or more, at under a fifth of the nominal rate.

    A list that is sparse only because of long outages is no selection.
    """
    if not times_s.size:
        return False
    span_s = times_s[-1] - times_s[0]
    if span_s < max(_MIN_SELECTION_SPAN_S, _stretch_gap_s(nominal_hz)):
        return False
    is_sparse = times_s.size < MIN_RATE_FRACTION * nominal_hz * span_s
    return bool(is_sparse) and not _is_dense_in_stretches(times_s, nominal_hz)


class ListTimes:
    """The times of all the neutrinos in one detector's list, in POSIX seconds."""

    def __init__(self, times_s: Floats, nominal_hz: float | None) -> None:
        """Analyse the list. `nominal_hz` is the rate of tracks, or None for other samples."""
        times_s = np.sort(times_s)
        self.times_s = times_s = times_s[np.diff(times_s, prepend=-np.inf) > _SAME_TIME_S]
        self._nominal_hz = nominal_hz
        self._is_selection = bool(nominal_hz and is_selection(times_s, nominal_hz))
        self._is_dense = bool(nominal_hz and _is_dense_in_stretches(times_s, nominal_hz))
        self._has_only_excerpts = bool(
            nominal_hz and self._is_dense and _has_only_short_stretches(times_s, nominal_hz)
        )

    def kind(self, gw_time_s: float, window_s: Span) -> ListKind:
        """Return what kind of list this is for one GW. An empty list counts as an excerpt."""
        if self._nominal_hz is None:
            is_far = self.times_s.size and not self.near(gw_time_s, _MAX_ALERT_OFFSET_S).size
            if is_far or _is_one_sided(self.times_s, window_s):
                return ListKind.OTHER_TIME
            return ListKind.EXCERPT
        if self._is_selection:
            return ListKind.SELECTION
        near_s = self.near(gw_time_s, EXCERPT_RADIUS_S)
        if _is_one_sided(near_s, window_s):
            return ListKind.STREAM
        if near_s.size == self.times_s.size:
            return ListKind.EXCERPT
        if not near_s.size and self._has_only_excerpts:
            return ListKind.OTHER_TIME
        if near_s.size and self._is_dense:
            gap_s = _stretch_gap_s(self._nominal_hz)
            first, stop = self.times_s.searchsorted([near_s[0] - gap_s, near_s[-1] + gap_s])
            if stop - first == near_s.size:  # No other track is in the same stretch.
                return ListKind.EXCERPT
        return ListKind.STREAM

    def near(self, time_s: float, radius_s: float) -> Floats:
        """Return the times that are within `radius_s` of `time_s`."""
        first = self.times_s.searchsorted(time_s - radius_s)
        return self.times_s[first : self.times_s.searchsorted(time_s + radius_s, "right")]


def _stretch_gap_s(nominal_hz: float) -> float:
    """Return the shortest gap that separates two stretches of a list."""
    return max(_STRETCH_GAP_S, 10 / nominal_hz)


def _is_dense_in_stretches(times_s: Floats, nominal_hz: float) -> bool:
    """Return whether the stretches average two tracks or more, at about the nominal rate."""
    gaps_s = np.diff(times_s)
    inside_s = gaps_s[gaps_s < _stretch_gap_s(nominal_hz)]
    stretches = 1 + gaps_s.size - inside_s.size
    return bool(inside_s.size >= max(stretches, MIN_RATE_FRACTION * nominal_hz * inside_s.sum()))


def _has_only_short_stretches(times_s: Floats, nominal_hz: float) -> bool:
    """Return whether there are several stretches, each short enough to be an excerpt."""
    breaks = np.flatnonzero(np.diff(times_s) >= _stretch_gap_s(nominal_hz))
    lengths_s = times_s[np.append(breaks, -1)] - times_s[np.append(0, breaks + 1)]
    return bool(breaks.size and lengths_s.max() <= 2 * EXCERPT_RADIUS_S)


def _is_one_sided(times_s: Floats, window_s: Span) -> bool:
    """Return whether many sorted times lie all before the window, or all after it."""
    if times_s.size < _ONE_SIDED_COUNT:
        return False
    return bool(times_s[-1] < window_s[0] or times_s[0] > window_s[1])
