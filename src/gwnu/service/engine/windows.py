"""Each event's window of time: what lies in it, and which neutrinos bear on it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

from gwnu.model.events import Neutrino, Sample
from gwnu.model.result import STORM
from gwnu.model.topics import Feed
from gwnu.observation.rates import SLOWEST, SPAN_S
from gwnu.service.engine.track_history import StoredTrackHistory
from gwnu.service.store import Store
from gwnu.service.store.events import StoredEvent
from gwnu.service.store.neutrinos import REAL, TEST
from gwnu.settings.daemon import Settings


class SearchWindows:
    def __init__(self, store: Store, settings: Settings, streams: StoredTrackHistory) -> None:
        self._store, self._grace_s = store, settings.engine.grace_s
        self.early_s, self.late_s = settings.search.priors.window_s
        self._streams, self._set_hz = streams, settings.search.rates_hz

    def span_s(self, gw_time_s: float) -> tuple[float, float]:
        return gw_time_s + self.early_s, gw_time_s + self.late_s

    def due_s(self, gw_time_s: float) -> float:
        """When the final is due."""
        return gw_time_s + self.late_s + self._grace_s

    def neutrinos(self, event: StoredEvent, sample: Sample, gw_time_s: float) -> list[Neutrino]:
        between, span = self._store.neutrinos.between, self.span_s(gw_time_s)
        return [n for scope in _scopes(event, sample) for n in between(sample, scope, *span)]

    def was_revised(self, event: StoredEvent, sample: Sample) -> bool:
        """Whether an earlier result may have been stronger. More neutrinos alone never weaken one.

        LVK updates significant events, and IceCube replaces its lists, and we may have missed it.
        """
        assert event.gw_time_s is not None
        if (
            event.urgent
            or sample is Sample.FOLLOWUP
            or len(self._store.events.alerts(event.name)) > 1
        ):
            return True
        revised, span = self._store.neutrinos.were_revised, self.span_s(event.gw_time_s)
        return any(revised(sample, scope, *span) for scope in _scopes(event, sample))

    def touched_by(
        self, feed: Feed, test: bool, times_s: Iterable[float]
    ) -> tuple[list[str], list[str]]:
        """The events whose window holds one of these times, and others that rest on one."""
        times_s, holding, beside = sorted(times_s), [], []
        dense = feed.sample is Sample.TRACKS and not test and feed.detector in self._set_hz
        slowest_hz = SLOWEST * self._set_hz.get(feed.detector, 0)
        reach_s = self._streams.longest_gap_s(feed.detector, slowest_hz) if dense else 0
        for event in self._store.events.merging_between(
            times_s[0] - self.late_s - reach_s,
            times_s[-1] - self.early_s + max(reach_s, SPAN_S * dense),
        ):
            assert event.gw_time_s is not None
            window = self.span_s(event.gw_time_s)
            if test and not event.test:
                continue
            if _any_between(times_s, *window):
                holding.append(event.name)
            elif dense and _any_between(
                times_s, window[0] - max(reach_s, SPAN_S), window[1] + reach_s
            ):
                beside += [event.name] * self._rests_on(event.name, window, feed.detector, times_s)
        return holding, beside

    def _rests_on(
        self, event: str, window: tuple[float, float], detector: str, times_s: list[float]
    ) -> bool:
        """Whether they change its rate, or one is the nearest on either side and plausibly near."""
        start_s, stop_s = window
        own = (each for each in self._store.series.of(event) if each.sample is Sample.TRACKS)
        if (series := next(own, None)) is None:
            return False
        if series.attempts or (series.is_stale and not series.error):
            return True  # a job may be under way, without them
        # A backlog need not measure with each message, since the final will.
        rate_hz = self._streams.measured_hz(detector, start_s) if series.phase.final else None
        reach_s = self._streams.longest_gap_s(detector, rate_hz)
        before_s, after_s = self._store.neutrinos.neighbours(detector, start_s, stop_s)
        if _any_between(
            times_s, max(before_s, start_s - reach_s), min(after_s or math.inf, stop_s + reach_s)
        ):
            return True
        if not (series.phase.final and _any_between(times_s, start_s - SPAN_S, start_s)):
            return False
        last = self._store.results.last(event, Sample.TRACKS)
        used = next(
            (each for each in (last.detectors if last else ()) if each.name == detector), None
        )
        if used and used.rate_from == STORM:
            return True
        return rate_hz != (used.rate_hz if used and used.rate_from == "measured" else None)


def _any_between(times_s: list[float], start_s: float, stop_s: float) -> bool:
    return bisect_left(times_s, start_s) < bisect_right(times_s, stop_s)


def _scopes(event: StoredEvent, sample: Sample) -> tuple[str, ...]:
    if sample is Sample.FOLLOWUP:
        return (event.name,)
    return (REAL, TEST) if event.test else (REAL,)
