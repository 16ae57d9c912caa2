"""Works out whether the daemon has received all of each detector's neutrinos for a window.

That is evidence for the livetime rule in observation/livetime.py. A source is a connection or
folder that the daemon reads, and a feed is one sample (such as tracks or public alerts) of one
detector. All times are in POSIX seconds.
"""

from collections.abc import Sequence, Set

from gwnu.model.events import ICECUBE, Neutrino, Record, Sample
from gwnu.model.good_runs import Span
from gwnu.model.topics import ALERT_CLASSES, Feed, alert_classes, public_feeds
from gwnu.observation.livetime import FeedStatus
from gwnu.service.engine.schedule import Stage
from gwnu.service.store.source_uptime import SourceUptime
from gwnu.settings.daemon import Settings
from gwnu.settings.sources import SourceSettings

# These texts are published as `coverage.reason`, so users may depend on their wording.
_WINDOW_OPEN = "the window is open, or neutrinos are still due"
_NOT_CAUGHT_UP = "a neutrino source had not caught up"
_DISCONNECTED = "the neutrino stream was not connected throughout"
_PRUNED = "the neutrinos of that time are no longer kept"

_ICECUBE_ALERTS = Feed(Sample.ALERTS, ICECUBE)


class Feeds:
    """The state of the daemon's feeds, from its settings and its record of connections."""

    def __init__(self, uptime: SourceUptime, settings: Settings) -> None:
        self._uptime = uptime
        self._settings = settings

    def statuses(
        self,
        sample: Sample,
        window_s: Span,
        stage: Stage,
        records: Sequence[Record],
        *,
        was_pruned: bool,
    ) -> dict[str, FeedStatus]:
        """Return the status of each detector that takes part in a search.

        `records` are those around the window, and `was_pruned` says that the store has deleted the
        event before. A detector whose optional topics are down is left out, unless that would
        leave none.
        """
        neutrinos = [record for record in records if isinstance(record, Neutrino)]
        in_window = {n.detector for n in neutrinos if window_s[0] <= n.time_s <= window_s[1]}
        statuses = {}
        required = {}
        for name in stage.detectors:
            feed = Feed(sample, name)
            statuses[name] = status = self._status(feed, window_s, stage, neutrinos)
            is_missing = status.is_down and name not in in_window and self._is_unavailable(feed)
            if not (is_missing and self._settings.is_optional(feed)):
                required[name] = status
        statuses = required or statuses
        if sample is Sample.ALERTS:
            # A public alert counts even if no topic of its detector is configured.
            first = next(iter(statuses.values()))
            statuses |= dict.fromkeys(sorted(in_window - stage.detectors.keys()), first)
        if was_pruned:
            for name, status in statuses.items():
                interruption = _PRUNED if status.interruption else None
                statuses[name] = status._replace(interruption=interruption, silence_reason=_PRUNED)
        return statuses

    def _status(
        self, feed: Feed, window_s: Span, stage: Stage, neutrinos: Sequence[Neutrino]
    ) -> FeedStatus:
        """Return how far one feed has been read, and whether any of the window may be missing."""
        progress = stage.detectors[feed.detector]
        is_unavailable = self._is_unavailable(feed)
        if not progress.settled:
            interruption = _NOT_CAUGHT_UP if stage.final else _WINDOW_OPEN
            is_down = is_unavailable or not progress.reachable
            return FeedStatus(progress.watermark_s, interruption, is_down, is_settled=False)
        read_until_s = max(progress.watermark_s, window_s[1])
        was_connected = True
        if feed.sample is Sample.ALERTS:
            was_connected = self._alerts_were_connected(feed.detector, window_s)
        elif feed.sample is Sample.TRACKS and is_unavailable:
            # A later track shows that the window had been read before the topic was lost.
            was_connected = any(
                track.detector == feed.detector and window_s[1] < track.time_s <= read_until_s
                for track in neutrinos
            )
        if was_connected:
            return FeedStatus(read_until_s)
        return FeedStatus(read_until_s, _DISCONNECTED, is_unavailable)

    def _is_unavailable(self, feed: Feed) -> bool:
        """Return whether the feed has sources, and all of them are now unavailable."""
        sources = self._settings.sources_of(*feed)
        return bool(sources) and all(self._uptime.is_unavailable(name, feed) for name in sources)

    def _alerts_were_connected(self, detector: str, window_s: Span) -> bool:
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
            name for name in names if self._uptime.was_up_throughout(name, detector, *window_s)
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
