"""Decides whether a detector's archival list of neutrinos covers a search window.

`gwnu catalogue` uses this rule, so that no upper limit rests on missing data.
"""

from typing import NamedTuple

import numpy as np

from gwnu.model.good_runs import GoodRuns
from gwnu.model.result import DetectorCoverage
from gwnu.model.skymap import Floats
from gwnu.observation.rates import OUTAGE_EXPECTED_TRACKS, RATE_SPAN_S, measured_hz

# The values of `coverage.reason` in results. They are public, so their wording must not change.
OUTSIDE_RUNS = "the window is outside the good runs"
PARTLY_IN_RUNS = "part of the window is outside the good runs"
OUTSIDE_LIST = "the window is outside the list of neutrinos"
PARTLY_IN_LIST = "the list of neutrinos starts, stops or has a gap in the window"


class ArchiveCoverage(NamedTuple):
    """A detector's coverage of one window, and whether its list there is only an excerpt.

    An excerpt is a list that holds only the neutrinos around a GW.
    """

    coverage: DetectorCoverage
    is_excerpt: bool = False  # the list ends near the window, but is assumed to cover it


def rate_before(
    start_s: float, times_s: Floats, runs: GoodRuns | None, nominal_hz: float
) -> float | None:
    """Return the rate in Hz over the good runs of the day before `start_s`.

    Return None if it cannot be measured. `times_s` must be sorted. `nominal_hz` is the rate that
    the detector is expected to have, which `measured_hz` uses as a prior.
    """
    first, stop = times_s.searchsorted([start_s - RATE_SPAN_S, start_s])
    day_s = times_s[first:stop]
    if runs:
        day_s = runs.live_s(day_s[runs.contains(day_s)])
    return measured_hz(day_s.tolist(), nominal_hz)


class ArrivalTimes:
    """The arrival times of one detector's neutrinos, and its good runs if they are known."""

    def __init__(self, name: str, times_s: Floats, runs: GoodRuns | None) -> None:
        """Keep the times that lie in the good runs. `times_s` must be sorted."""
        self.name = name
        self._runs = runs
        self._times_s = times_s[runs.contains(times_s)] if runs else times_s
        # Gaps are measured in livetime. The two ends give the first and last neutrino a gap too.
        ends_s = (0, runs.total_s) if runs else (-np.inf, np.inf)
        self._live_s = np.concatenate([ends_s[:1], self._livetime(self._times_s), ends_s[1:]])

    def coverage(
        self, window_s: tuple[float, float], nominal_hz: float, *, measure: bool
    ) -> ArchiveCoverage:
        """Return the detector's coverage of a window, which is given in POSIX seconds.

        A gap in which more than `OUTAGE_EXPECTED_TRACKS` neutrinos were expected counts as
        downtime. The expectation uses the measured rate if `measure` is true and the rate can be
        measured, and otherwise `nominal_hz`.
        """
        live_fraction = self._runs.live_fraction(*window_s) if self._runs else 1
        if not live_fraction:
            return self._not_covered(OUTSIDE_RUNS)
        times_s = self._times_s
        rate_hz = rate_before(window_s[0], times_s, self._runs, nominal_hz) if measure else None
        max_gap_s = OUTAGE_EXPECTED_TRACKS / (rate_hz or nominal_hz)
        first = times_s.searchsorted(window_s[0])
        stop = times_s.searchsorted(window_s[1], "right")
        if first == stop:
            # An empty window is a non-detection only if there are neutrinos close on both sides.
            is_inside_list = 0 < first < times_s.size
            if not (is_inside_list and times_s[first] - times_s[first - 1] < max_gap_s):
                return self._not_covered(OUTSIDE_LIST)
        # The first and last of these gaps cross the edges of the window.
        is_long = np.diff(self._live_s[first : stop + 2]) > max_gap_s
        if live_fraction < 1:
            reason = PARTLY_IN_RUNS
        elif is_long[1:-1].any() or (is_long.any() and self._is_truncated(window_s, max_gap_s)):
            reason = PARTLY_IN_LIST
        else:
            reason = None
        coverage = DetectorCoverage(
            name=self.name, complete=not reason, reason=reason, rate_hz=rate_hz
        )
        return ArchiveCoverage(coverage, is_excerpt=not reason and bool(is_long.any()))

    def _is_truncated(self, window_s: tuple[float, float], max_gap_s: float) -> bool:
        """Return whether the list really starts or stops inside the window.

        A list with a long gap at the window's edge may only be an excerpt around this GW. An
        excerpt covers the window, and extends equally far on both sides of the window's centre.
        The list is truncated if even such an excerpt would begin or end with too long a gap.
        """
        start_s, stop_s = self._livetime(np.array(window_s))
        centre_s = (start_s + stop_s) / 2
        half_window_s = (stop_s - start_s) / 2
        radius_s = half_window_s + 3 * max_gap_s
        live_s = self._live_s[1:-1]
        first, stop = live_s.searchsorted([centre_s - radius_s, centre_s + radius_s])
        offsets_s = live_s[first:stop] - centre_s
        # The excerpt is the stretch without long gaps that comes nearest to the centre.
        stretches = np.split(offsets_s, np.flatnonzero(np.diff(offsets_s) > max_gap_s) + 1)
        excerpt_s = min(stretches, key=lambda stretch: np.abs(stretch).min())
        half_excerpt_s = max(np.abs(excerpt_s).max(), half_window_s)
        starts_late = excerpt_s[0] > -half_window_s and excerpt_s[0] + half_excerpt_s > max_gap_s
        stops_early = excerpt_s[-1] < half_window_s and half_excerpt_s - excerpt_s[-1] > max_gap_s
        return bool(starts_late or stops_early)

    def _livetime(self, times_s: Floats) -> Floats:
        """Convert times to accumulated livetime. Without good runs they stay as they are."""
        return self._runs.live_s(times_s) if self._runs else times_s

    def _not_covered(self, reason: str) -> ArchiveCoverage:
        """Return the coverage of a window for which the detector has no data."""
        return ArchiveCoverage(
            DetectorCoverage(name=self.name, used=False, complete=False, reason=reason)
        )
