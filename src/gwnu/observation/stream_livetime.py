"""Whether each detector was heard: silence alone is not a non-detection."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

from gwnu.model.events import ICECUBE, Neutrino, Sample
from gwnu.model.result import DetectorCoverage
from gwnu.model.topics import ALERT_CLASSES, Feed, alert_classes, public_feeds
from gwnu.settings.daemon import Settings
from gwnu.settings.sources import SourceSettings

_WINDOW_OPEN = "the window is open, or neutrinos are still due"
_NOT_CAUGHT_UP = "a neutrino source had not caught up"
_SILENT = "the neutrino stream was silent for implausibly long"
_DISCONNECTED = "the neutrino stream was not connected throughout"

_WINDOW_SHARE = 0.25  # a gap that only touches the window's edge takes little from it
_ICECUBE_ALERTS = Feed(Sample.ALERTS, ICECUBE)


class FeedProgress(NamedTuple):
    """How far one detector's neutrinos have been read."""

    watermark_s: float
    caught_up: bool
    reachable: bool
    settled: bool  # it has been read past the time when the final is due


class UptimeLog(Protocol):
    """When each source was connected. The daemon's store implements it."""

    def is_unavailable(self, source: str, feed: Feed) -> bool: ...

    def was_up_throughout(
        self, source: str, detector: str, start_s: float, stop_s: float
    ) -> bool: ...


class TrackHistory(Protocol):
    """What the tracks outside the window show of each detector. The daemon implements it."""

    def neighbours(
        self, detector: str, start_s: float, stop_s: float
    ) -> tuple[float, float | None]: ...

    def measured_hz(self, detector: str, window_start_s: float) -> float | None: ...

    def longest_gap_s(self, detector: str, rate_hz: float | None) -> float: ...


class StreamCoverage:
    """Of one window, from what the store holds."""

    def __init__(
        self,
        uptime: UptimeLog,
        settings: Settings,
        streams: TrackHistory,
        sample: Sample,
        window: tuple[float, float],
    ) -> None:
        self._streams = streams
        self._uptime, self._settings, self._sample, self._window = uptime, settings, sample, window

    def by_detector(
        self, progress: Mapping[str, FeedProgress], neutrinos: Sequence[Neutrino], *, final: bool
    ) -> tuple[list[DetectorCoverage], float | None]:
        """For each detector, and when to judge again if one stays silent until then."""
        heard, reviews_s = [], []
        for name, standing in progress.items():
            own = [neutrino for neutrino in neutrinos if neutrino.detector == name]
            dense = self._sample is Sample.TRACKS
            rate_hz = self._streams.measured_hz(name, self._window[0]) if dense else None
            times_s = [neutrino.time_s for neutrino in own if not neutrino.test]
            reason, review_s = self._fault(name, standing, times_s, rate_hz)
            nothing = reason == _SILENT or (reason and self._is_unheard(name))
            if not standing.settled:
                nothing = reason == _SILENT or self._is_unheard(name) or not standing.reachable
                reason, review_s = _NOT_CAUGHT_UP if final else _WINDOW_OPEN, None
            heard.append(
                DetectorCoverage(
                    name=name,
                    used=bool(own) or not nothing,
                    complete=not reason,
                    reason=reason,
                    rate_hz=rate_hz,
                )
            )
            reviews_s.append(review_s)
        heard = [each for each in heard if not self._is_excused(each)] or heard
        # A public alert that comes by another way than its topic counts all the same.
        unasked = {neutrino.detector for neutrino in neutrinos} - progress.keys()
        for name in sorted(unasked) if self._sample is Sample.ALERTS else ():
            heard.append(replace(heard[0], name=name, used=True))
        return heard, min(filter(None, reviews_s), default=None)

    def _fault(
        self, detector: str, standing: FeedProgress, times_s: list[float], rate_hz: float | None
    ) -> tuple[str | None, float | None]:
        """Why it was not heard throughout, and when a silence that has begun will be too long."""
        if self._sample is Sample.FOLLOWUP:
            return None, None
        if self._sample is Sample.ALERTS:  # too sparse for a gap to say anything
            return None if self._alerts_heard(detector) else _DISCONNECTED, None
        start_s, stop_s = self._window
        before, after = self._streams.neighbours(detector, start_s, stop_s)
        if after and after > standing.watermark_s:  # a track from the future says nothing yet
            after = None
        end_s = max(standing.watermark_s, stop_s) if standing.settled else standing.watermark_s
        longest_s, review_s = self._streams.longest_gap_s(detector, rate_hz), None
        for first, second in pairwise([before, *times_s, after or end_s]):
            matters = min(second, stop_s) - max(first, start_s) > _WINDOW_SHARE * (stop_s - start_s)
            review_s = first + longest_s if matters else None
            if review_s is not None and second >= review_s:
                return _SILENT, None
        if not after and self._is_unheard(detector):
            return _DISCONNECTED, None  # the next track has it judged again
        return None, None if after else review_s

    def _is_excused(self, detector: DetectorCoverage) -> bool:
        """Whether to search as if a detector were not configured: its optional topics are gone."""
        optional = self._settings.is_optional(Feed(self._sample, detector.name))
        return optional and not detector.used and self._is_unheard(detector.name)

    def _is_unheard(self, detector: str) -> bool:
        feed = Feed(self._sample, detector)
        sources = self._settings.sources_of(*feed)
        return bool(sources) and all(self._uptime.is_unavailable(name, feed) for name in sources)

    def _alerts_heard(self, detector: str) -> bool:
        settings = self._settings
        names, tests = settings.sources_of(Sample.ALERTS, detector), settings.test_sources
        if any(source.name not in tests for source in settings.sources):
            names = [name for name in names if name not in tests]
        heard = [
            name for name in names if self._uptime.was_up_throughout(name, detector, *self._window)
        ]
        topics = [t for source in settings.sources if source.name in heard for t in source.topics]
        if Feed(Sample.ALERTS, detector) in public_feeds(topics):
            return detector != ICECUBE or alert_classes(topics) == ALERT_CLASSES
        return bool(names) and heard == names


def unavailable_feeds(settings: Settings, source: SourceSettings, topics: Set[str]) -> set[Feed]:
    """What a source fails to bring while it reads only these of its topics."""
    feeds = settings.feeds_of(source)
    lost = feeds - settings.feeds_of(source, topics)
    if _ICECUBE_ALERTS in feeds:
        alerts_lost = alert_classes(topics) != alert_classes(source.topics)
    else:  # a topic of your own stands in for the public ones
        alerts_lost = any(feed.sample is Sample.TRACKS for feed in lost)
    return lost | {_ICECUBE_ALERTS} if alerts_lost else lost
