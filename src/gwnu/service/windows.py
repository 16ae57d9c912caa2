"""Each event's window of time: what lies in it, and which neutrinos bear on it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

from gwnu.model.events import Neutrino, Sample
from gwnu.model.settings import Settings
from gwnu.model.topics import Feed
from gwnu.service.coverage import longest_gap_s
from gwnu.service.store import Store
from gwnu.service.store.events import Event
from gwnu.service.store.neutrinos import REAL, TEST


class Windows:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._grace_s = store, settings.engine.grace_s
        self.early_s, self.late_s = settings.search.priors.window_s
        self._longest_gaps_s = {
            name: longest_gap_s(settings, name) for name in settings.search.rates_hz
        }

    def span_s(self, gw_time_s: float) -> tuple[float, float]:
        return gw_time_s + self.early_s, gw_time_s + self.late_s

    def due_s(self, gw_time_s: float) -> float:
        """When the final is due."""
        return gw_time_s + self.late_s + self._grace_s

    def neutrinos(self, event: Event, sample: Sample, gw_time_s: float) -> list[Neutrino]:
        between, span = self._store.neutrinos.between, self.span_s(gw_time_s)
        return [n for scope in _scopes(event, sample) for n in between(sample, scope, *span)]

    def was_revised(self, event: Event, sample: Sample) -> bool:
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
        """The events whose window holds one of these times, and those whose coverage rests on one.

        That is the nearest track on either side, unless the gap is implausible even with it.
        """
        times_s, holding, beside = sorted(times_s), [], []
        dense = feed.sample is Sample.TRACKS and not test
        reach_s = self._longest_gaps_s.get(feed.detector, 0) if dense else 0

        def any_between(start_s: float, stop_s: float) -> bool:
            return bisect_left(times_s, start_s) < bisect_right(times_s, stop_s)

        for event in self._store.events.merging_between(
            times_s[0] - self.late_s - reach_s, times_s[-1] - self.early_s + reach_s
        ):
            assert event.gw_time_s is not None
            start_s, stop_s = self.span_s(event.gw_time_s)
            if (test and not event.test) or not any_between(start_s - reach_s, stop_s + reach_s):
                continue
            before_s, after_s = self._store.neutrinos.neighbours(feed.detector, start_s, stop_s)
            if any_between(start_s, stop_s):
                holding.append(event.name)
            elif any_between(
                max(before_s, start_s - reach_s), min(after_s or math.inf, stop_s + reach_s)
            ):
                beside.append(event.name)
        return holding, beside


def _scopes(event: Event, sample: Sample) -> tuple[str, ...]:
    if sample is Sample.FOLLOWUP:
        return (event.name,)
    return (REAL, TEST) if event.test else (REAL,)
