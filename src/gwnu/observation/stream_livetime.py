"""Decides whether each detector's live stream covers a search window.

The daemon uses this rule. An absence of neutrinos is a non-detection only if the detector was
running and its data reached the daemon.

Here a source is a connection or folder that the daemon reads, and a feed is one sample (such as
tracks or public alerts) of one detector. All times are in POSIX seconds.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

from gwnu.model.events import ICECUBE, Neutrino, Sample
from gwnu.model.result import DetectorCoverage
from gwnu.model.topics import ALERT_CLASSES, Feed, alert_classes, public_feeds
from gwnu.settings.daemon import Settings
from gwnu.settings.sources import SourceSettings

# These texts are published as `coverage.reason`, so users may depend on their wording.
_WINDOW_OPEN = "the window is open, or neutrinos are still due"
_NOT_CAUGHT_UP = "a neutrino source had not caught up"
_SILENT = "the neutrino stream was silent for implausibly long"
_DISCONNECTED = "the neutrino stream was not connected throughout"

# A gap between tracks matters only if it takes up more than this fraction of the window.
_MIN_GAP_FRACTION = 0.25
_ICECUBE_ALERTS = Feed(Sample.ALERTS, ICECUBE)


class FeedProgress(NamedTuple):
    """The daemon's progress in reading one detector's neutrinos."""

    watermark_s: float  # all of its sources have been read up to this time
    caught_up: bool  # none of its sources has a backlog
    reachable: bool  # all of its sources can be reached
    settled: bool  # it has been read past the time when the final notice is due


class UptimeLog(Protocol):
    """A record of when each source was connected. The daemon's store implements it."""

    def is_unavailable(self, source: str, feed: Feed) -> bool:
        """Return whether the source currently cannot deliver this feed."""

    def was_up_throughout(self, source: str, detector: str, start_s: float, stop_s: float) -> bool:
        """Return whether the source was delivering this detector's alerts for the whole span."""


class TrackHistory(Protocol):
    """Each detector's tracks outside the window. `StoredTrackHistory` implements it."""

    def neighbours(
        self, detector: str, start_s: float, stop_s: float
    ) -> tuple[float, float | None]:
        """Return the times of the tracks just before (or −∞) and just after (or None) a span."""

    def measured_hz(self, detector: str, window_start_s: float) -> float | None:
        """Return the rate over the day before the window, or None if it was not measured."""

    def longest_gap_s(self, detector: str, rate_hz: float | None) -> float:
        """Return the longest plausible gap at this rate, or at the nominal rate for None."""


class StreamCoverage:
    """Decides which detectors' data cover one sample's search window.

    `window` is (start, stop) in POSIX seconds.
    """

    def __init__(
        self,
        uptime: UptimeLog,
        settings: Settings,
        track_history: TrackHistory,
        sample: Sample,
        window: tuple[float, float],
    ) -> None:
        self._track_history = track_history
        self._uptime = uptime
        self._settings = settings
        self._sample = sample
        self._window = window

    def by_detector(
        self, progress: Mapping[str, FeedProgress], neutrinos: Sequence[Neutrino], *, final: bool
    ) -> tuple[list[DetectorCoverage], float | None]:
        """Return each detector's coverage, and the time at which to check it again, if any.

        That time is when the silence since a detector's last track would become implausibly long.
        `neutrinos` are those in the window, and `final` says whether the result will be final.

        A detector whose optional topics are down is left out, unless that would leave none.
        """
        coverages = []
        review_times_s = []
        for name, feed_progress in progress.items():
            detected = [neutrino for neutrino in neutrinos if neutrino.detector == name]
            coverage, review_s = self._coverage(name, feed_progress, detected, final)
            coverages.append(coverage)
            if review_s:
                review_times_s.append(review_s)
        required = [coverage for coverage in coverages if not self._can_be_omitted(coverage)]
        if required:
            coverages = required
        if self._sample is Sample.ALERTS:
            # A public alert counts even if no topic of its detector is configured.
            unconfigured = {neutrino.detector for neutrino in neutrinos} - progress.keys()
            for name in sorted(unconfigured):
                coverages.append(replace(coverages[0], name=name, used=True))
        return coverages, min(review_times_s, default=None)

    def _coverage(
        self, detector: str, progress: FeedProgress, neutrinos: list[Neutrino], final: bool
    ) -> tuple[DetectorCoverage, float | None]:
        """Return one detector's coverage, and the time at which to check it again, if any."""
        rate_hz = None
        if self._sample is Sample.TRACKS:
            rate_hz = self._track_history.measured_hz(detector, self._window[0])
        times_s = [neutrino.time_s for neutrino in neutrinos if not neutrino.test]
        reason, review_s = self._find_downtime(detector, progress, times_s, rate_hz)
        if progress.settled:
            is_down = reason == _SILENT or (reason is not None and self._is_unavailable(detector))
        else:
            is_down = reason == _SILENT or self._is_unavailable(detector) or not progress.reachable
            reason = _NOT_CAUGHT_UP if final else _WINDOW_OPEN
            review_s = None
        coverage = DetectorCoverage(
            name=detector,
            used=bool(neutrinos) or not is_down,
            complete=not reason,
            reason=reason,
            rate_hz=rate_hz,
        )
        return coverage, review_s

    def _find_downtime(
        self, detector: str, progress: FeedProgress, times_s: list[float], rate_hz: float | None
    ) -> tuple[str | None, float | None]:
        """Return why the coverage is incomplete, and when the current silence will become too long.

        Either is None if it does not apply. `times_s` are the times of the tracks in the window,
        without test tracks.
        """
        if self._sample is Sample.FOLLOWUP:
            return None, None
        if self._sample is Sample.ALERTS:  # alerts are too rare for a gap to mean anything
            reason = None if self._alerts_were_connected(detector) else _DISCONNECTED
            return reason, None
        start_s, stop_s = self._window
        previous_s, next_s = self._track_history.neighbours(detector, start_s, stop_s)
        if next_s and next_s > progress.watermark_s:
            next_s = None  # a track dated after the watermark cannot close a gap yet
        end_s = max(progress.watermark_s, stop_s) if progress.settled else progress.watermark_s
        max_gap_s = self._track_history.longest_gap_s(detector, rate_hz)
        review_s = None
        for gap_start_s, gap_stop_s in pairwise([previous_s, *times_s, next_s or end_s]):
            overlap_s = min(gap_stop_s, stop_s) - max(gap_start_s, start_s)
            matters = overlap_s > _MIN_GAP_FRACTION * (stop_s - start_s)
            review_s = gap_start_s + max_gap_s if matters else None
            if review_s is not None and gap_stop_s >= review_s:
                return _SILENT, None
        if next_s:
            return None, None
        if self._is_unavailable(detector):
            return _DISCONNECTED, None  # the next track to arrive triggers a new check
        return None, review_s

    def _can_be_omitted(self, detector: DetectorCoverage) -> bool:
        """Return whether to search without a detector, because its optional topics are down."""
        optional = self._settings.is_optional(Feed(self._sample, detector.name))
        return optional and not detector.used and self._is_unavailable(detector.name)

    def _is_unavailable(self, detector: str) -> bool:
        """Return whether the detector has sources, and all of them are now unavailable."""
        feed = Feed(self._sample, detector)
        sources = self._settings.sources_of(*feed)
        return bool(sources) and all(self._uptime.is_unavailable(name, feed) for name in sources)

    def _alerts_were_connected(self, detector: str) -> bool:
        """Return whether the daemon would have received every alert of this detector in the window.

        For IceCube's public topics that needs both Gold and Bronze alerts. Without a public topic,
        every source that might carry alerts must have been up. Test sources count only if the
        daemon has no others.
        """
        settings = self._settings
        names = settings.sources_of(Sample.ALERTS, detector)
        test_sources = settings.test_sources
        if any(source.name not in test_sources for source in settings.sources):
            names = [name for name in names if name not in test_sources]
        connected = [
            name for name in names if self._uptime.was_up_throughout(name, detector, *self._window)
        ]
        sources = [source for source in settings.sources if source.name in connected]
        topics = [topic for source in sources for topic in source.topics]
        if Feed(Sample.ALERTS, detector) in public_feeds(topics):
            return detector != ICECUBE or alert_classes(topics) == ALERT_CLASSES
        return bool(names) and connected == names


def unavailable_feeds(settings: Settings, source: SourceSettings, topics: Set[str]) -> set[Feed]:
    """Return the feeds that a source cannot fully deliver while it reads only these topics.

    IceCube's public alerts count as lost if one of the source's alert classes is missing. For a
    source with no public IceCube alert topic, they count as lost if any feed of tracks is.
    """
    feeds = settings.feeds_of(source)
    lost = feeds - settings.feeds_of(source, topics)
    if _ICECUBE_ALERTS in feeds:
        alerts_lost = alert_classes(topics) != alert_classes(source.topics)
    else:  # a private topic or folder may carry the public alerts too
        alerts_lost = any(feed.sample is Sample.TRACKS for feed in lost)
    if alerts_lost:
        lost.add(_ICECUBE_ALERTS)
    return lost
