"""Whether a detector's list holds a whole window. No limit may rest on data that is missing."""

from typing import NamedTuple

import numpy as np

from gwnu.model.good_runs import GoodRuns
from gwnu.model.result import DetectorCoverage
from gwnu.model.skymap import Floats
from gwnu.observation.rates import OUTAGE, SPAN_S, measured_hz

OUTSIDE_RUNS = "the window is outside the good runs"
PARTLY_IN_RUNS = "part of the window is outside the good runs"
OUTSIDE_LIST = "the window is outside the list of neutrinos"
PARTLY_IN_LIST = "the list of neutrinos starts, stops or has a gap in the window"


class ArchiveCoverage(NamedTuple):
    coverage: DetectorCoverage
    is_excerpt: bool = False  # the list stops near the window, but was taken to hold all of it


def rate_before(
    start_s: float, times_s: Floats, runs: GoodRuns | None, nominal_hz: float
) -> float | None:
    """Measured over the good runs of the day before. `times_s` are sorted."""
    day_s = times_s[slice(*times_s.searchsorted([start_s - SPAN_S, start_s]))]
    return measured_hz(
        (runs.live_s(day_s[runs.contains(day_s)]) if runs else day_s).tolist(), nominal_hz
    )


class ArrivalTimes:
    """When one detector's neutrinos came."""

    def __init__(self, name: str, times_s: Floats, runs: GoodRuns | None) -> None:
        """`times_s` are sorted."""
        self.name, self._runs = name, runs
        self._times_s = times_s[runs.contains(times_s)] if runs else times_s
        # On the good runs' clock, and between its two ends.
        ends_s = (0, runs.total_s) if runs else (-np.inf, np.inf)
        self._live_s = np.concatenate([ends_s[:1], self._live(self._times_s), ends_s[1:]])

    def coverage(
        self, window_s: tuple[float, float], nominal_hz: float, *, measure: bool
    ) -> ArchiveCoverage:
        if not (share := self._runs.live_fraction(*window_s) if self._runs else 1):
            return self._unheard(OUTSIDE_RUNS)
        rate_hz = (
            rate_before(window_s[0], self._times_s, self._runs, nominal_hz) if measure else None
        )
        longest_s, times_s = OUTAGE / (rate_hz or nominal_hz), self._times_s
        first, stop = times_s.searchsorted(window_s[0]), times_s.searchsorted(window_s[1], "right")
        # An empty window says nothing, unless the list goes on close to it on both sides.
        if first == stop and not (
            0 < first < times_s.size and times_s[first] - times_s[first - 1] < longest_s
        ):
            return self._unheard(OUTSIDE_LIST)
        is_long = np.diff(self._live_s[first : stop + 2]) > longest_s
        reason = PARTLY_IN_RUNS if share < 1 else None
        if is_long[1:-1].any() or (is_long.any() and self._breaks_off(window_s, longest_s)):
            reason = reason or PARTLY_IN_LIST
        heard = DetectorCoverage(
            name=self.name, complete=not reason, reason=reason, rate_hz=rate_hz
        )
        return ArchiveCoverage(heard, is_excerpt=not reason and bool(is_long.any()))

    def _breaks_off(self, window_s: tuple[float, float], longest_s: float) -> bool:
        """A list that falls silent may be an excerpt, which reaches as far either way.

        It has broken off if the silence is too long even for that.
        """
        start_s, stop_s = self._live(np.array(window_s))
        middle_s, half_s = (start_s + stop_s) / 2, (stop_s - start_s) / 2
        live_s, far_s = self._live_s[1:-1], half_s + 3 * longest_s
        near_s = (
            live_s[slice(*live_s.searchsorted([middle_s - far_s, middle_s + far_s]))] - middle_s
        )
        stretches = np.split(near_s, np.flatnonzero(np.diff(near_s) > longest_s) + 1)
        own_s = min(stretches, key=lambda each: np.abs(each).min())
        reach_s = max(np.abs(own_s).max(), half_s)
        before_s, after_s = own_s[0] + reach_s, reach_s - own_s[-1]
        return bool(
            (own_s[0] > -half_s and before_s > longest_s)
            or (own_s[-1] < half_s and after_s > longest_s)
        )

    def _live(self, times_s: Floats) -> Floats:
        return self._runs.live_s(times_s) if self._runs else times_s

    def _unheard(self, reason: str) -> ArchiveCoverage:
        return ArchiveCoverage(
            DetectorCoverage(name=self.name, used=False, complete=False, reason=reason)
        )
