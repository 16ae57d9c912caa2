"""The time window around each GW event: its neutrinos, and the events that a neutrino affects."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

from gwnu.model.events import Neutrino, Sample
from gwnu.model.result import STORM
from gwnu.model.topics import Feed
from gwnu.observation.rates import MIN_RATE_FRACTION, RATE_SPAN_S
from gwnu.service.engine.track_history import StoredTrackHistory
from gwnu.service.store import Store
from gwnu.service.store.events import StoredEvent
from gwnu.service.store.neutrinos import REAL, TEST
from gwnu.settings.daemon import Settings


class SearchWindows:
    """The search windows of the stored events.

    A window runs from `early_s` (negative) to `late_s`, in seconds after the merger.
    """

    def __init__(self, store: Store, settings: Settings, track_history: StoredTrackHistory) -> None:
        self._store = store
        self._grace_s = settings.engine.grace_s
        self.early_s, self.late_s = settings.search.priors.window_s
        self._track_history = track_history
        self._nominal_hz = settings.search.rates_hz

    def span_s(self, gw_time_s: float) -> tuple[float, float]:
        """Return the start and stop of a merger's window."""
        return gw_time_s + self.early_s, gw_time_s + self.late_s

    def due_s(self, gw_time_s: float) -> float:
        """Return when the final result is due: the end of the window plus the grace period."""
        return gw_time_s + self.late_s + self._grace_s

    def neutrinos(self, event: StoredEvent, sample: Sample, gw_time_s: float) -> list[Neutrino]:
        """Return the current neutrinos of a sample in the event's window."""
        window = self.span_s(gw_time_s)
        return [
            neutrino
            for scope in _scopes(event, sample)
            for neutrino in self._store.neutrinos.between(sample, scope, *window)
        ]

    def was_revised(self, event: StoredEvent, sample: Sample) -> bool:
        """Return whether an earlier result in this sample may have been more significant.

        Only a revised map or neutrino weakens a result; more neutrinos never do. LVK updates
        significant events and IceCube replaces its follow-up lists, so these count as revised even
        if the store shows no revision.
        """
        assert event.gw_time_s is not None
        if (
            event.urgent
            or sample is Sample.FOLLOWUP
            or len(self._store.events.alerts(event.name)) > 1
        ):
            return True
        window = self.span_s(event.gw_time_s)
        return any(
            self._store.neutrinos.were_revised(sample, scope, *window)
            for scope in _scopes(event, sample)
        )

    def events_affected_by(
        self, feed: Feed, test: bool, times_s: Iterable[float]
    ) -> tuple[list[str], list[str]]:
        """Return the names of the events that neutrinos at these times affect, in two lists.

        The first has the events whose window holds one of the times. The second has the events
        whose coverage or measured background rate depends on a track outside their window. `feed`
        gives the neutrinos' sample and detector. Test neutrinos affect only test events.
        """
        times_s = sorted(times_s)
        # Only tracks that are not tests are frequent enough to show a detector's livetime and rate.
        is_dense = feed.sample is Sample.TRACKS and not test and feed.detector in self._nominal_hz
        margin_before_s = margin_after_s = 0.0
        if is_dense:
            slowest_hz = MIN_RATE_FRACTION * self._nominal_hz[feed.detector]
            margin_after_s = self._track_history.longest_gap_s(feed.detector, slowest_hz)
            margin_before_s = max(margin_after_s, RATE_SPAN_S)
        in_window, affected = [], []
        for event in self._store.events.merging_between(
            times_s[0] - self.late_s - margin_after_s,
            times_s[-1] - self.early_s + margin_before_s,
        ):
            assert event.gw_time_s is not None
            if test and not event.test:
                continue
            start_s, stop_s = self.span_s(event.gw_time_s)
            if _any_between(times_s, start_s, stop_s):
                in_window.append(event.name)
            elif (
                is_dense
                and _any_between(times_s, start_s - margin_before_s, stop_s + margin_after_s)
                and self._depends_on(event.name, (start_s, stop_s), feed.detector, times_s)
            ):
                affected.append(event.name)
        return in_window, affected

    def _depends_on(
        self, event: str, window: tuple[float, float], detector: str, times_s: list[float]
    ) -> bool:
        """Return whether tracks at these times, outside the window, can change an event's result.

        A track changes the coverage if it is the nearest on either side of the window and within
        a plausible gap of it. Tracks in the day before the window can change the measured rate.
        """
        start_s, stop_s = window
        series_by_sample = {series.sample: series for series in self._store.series.for_event(event)}
        series = series_by_sample.get(Sample.TRACKS)
        if series is None:
            return False
        if series.attempts or (series.is_stale and not series.error):
            return True  # A job may be running that started without these tracks.
        # The final result will measure the rate, so there is no need to do so for each message.
        rate_hz = None
        if series.phase.final:
            rate_hz = self._track_history.measured_hz(detector, start_s)
        max_gap_s = self._track_history.longest_gap_s(detector, rate_hz)
        before_s, after_s = self._store.neutrinos.neighbours(detector, start_s, stop_s)
        if _any_between(
            times_s,
            max(before_s, start_s - max_gap_s),
            min(after_s or math.inf, stop_s + max_gap_s),
        ):
            return True
        if not (series.phase.final and _any_between(times_s, start_s - RATE_SPAN_S, start_s)):
            return False
        return self._rate_may_have_changed(event, detector, rate_hz)

    def _rate_may_have_changed(self, event: str, detector: str, measured_hz: float | None) -> bool:
        """Return whether the latest result may have used another rate than the one measured now."""
        result = self._store.results.last(event, Sample.TRACKS)
        coverages = result.detectors if result else ()
        coverage = next((coverage for coverage in coverages if coverage.name == detector), None)
        if coverage and coverage.rate_from == STORM:
            return True
        used_hz = coverage.rate_hz if coverage and coverage.rate_from == "measured" else None
        return measured_hz != used_hz


def _any_between(times_s: list[float], start_s: float, stop_s: float) -> bool:
    """Return whether any of the sorted times lies in [start_s, stop_s]."""
    return bisect_left(times_s, start_s) < bisect_right(times_s, stop_s)


def _scopes(event: StoredEvent, sample: Sample) -> tuple[str, ...]:
    """Return the scopes of stored neutrinos to search. Only test events see test neutrinos."""
    if sample is Sample.FOLLOWUP:
        return (event.name,)
    return (REAL, TEST) if event.test else (REAL,)
