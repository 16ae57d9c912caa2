"""Decides when a series is scored, and whether its result is final.

A series is the search of one GW event in one neutrino sample, and a feed is one detector's
neutrinos of that sample. Times are POSIX seconds.
"""

from collections.abc import Mapping
from typing import NamedTuple

from gwnu.service.series import Phase, Series
from gwnu.settings.daemon import Settings

# The longest that scoring waits for the sources to catch up, if an alert or neutrino arrives for a
# series whose first final result is already overdue. Such an event is not urgent to the second, and
# a source's backlog may hold the event's neutrinos, next map or retraction.
_BACKLOG_WAIT_S = 5.0


class SourceProgress(NamedTuple):
    """How far a source has been read."""

    caught_up_s: float  # when its backlog was last seen empty, or else when the daemon started
    behind: bool  # more messages have arrived since then, or it cannot be reached
    reachable: bool = True


class FeedProgress(NamedTuple):
    """How far one detector's neutrinos have been read."""

    watermark_s: float  # all of its sources have been read up to this time
    caught_up: bool  # none of its sources has a backlog
    reachable: bool  # all of its sources can be reached
    settled: bool  # it has been read past the time when the final notice is due


class Stage(NamedTuple):
    """The phase in which a series is to be scored, and how far each detector has been read."""

    phase: Phase
    detectors: dict[str, FeedProgress]
    is_due: bool = False  # the series needs scoring now

    @property
    def final(self) -> bool:
        return self.phase.final

    @property
    def has_backlog(self) -> bool:
        """Whether neutrinos are waiting in a source that can be reached."""
        return any(feed.reachable and not feed.caught_up for feed in self.detectors.values())

    @property
    def missing_detectors(self) -> frozenset[str]:
        """The detectors that a final result does not wait for. Empty if it is provisional."""
        if not self.final:
            return frozenset()
        return frozenset(name for name, feed in self.detectors.items() if not feed.settled)


def stage_of(
    settings: Settings,
    series: Series,
    due_s: float,
    now_s: float,
    progress: Mapping[str, SourceProgress],
) -> Stage:
    """Return the stage that the series has reached, and whether it needs scoring now.

    `due_s` is when the final result is due, and `progress` is keyed by source name. A detector is
    "settled" once all its sources have been read past `due_s`.
    """
    sources_by_detector = {
        name: [progress[source] for source in settings.sources_of(series.sample, name)]
        for name in settings.detectors_of(series.sample)
    }
    feeds = {
        name: _feed_progress(series, name, sources, due_s, now_s)
        for name, sources in sources_by_detector.items()
    }
    all_settled = all(feed.settled for feed in feeds.values())
    # A detector that is down does not hold back the others, though one with a backlog does.
    rest_are_down = (
        not all_settled
        and any(feeds[name].settled for name, sources in sources_by_detector.items() if sources)
        and all(feed.settled or not feed.reachable for feed in feeds.values())
    )
    waited_too_long = any(
        source.behind and now_s >= max(due_s, source.caught_up_s) + settings.engine.patience_s
        for sources in sources_by_detector.values()
        for source in sources
    )
    if all_settled:
        phase = Phase.SETTLED
    elif rest_are_down or waited_too_long or series.phase.final:
        phase = Phase.OVERDUE
    else:
        phase = Phase.PROVISIONAL
    stage = Stage(phase, feeds)

    # This covers every source, since a backlog of GW alerts may hold a new map or a retraction.
    has_backlog = any(
        source.behind and (source.reachable or not rest_are_down) for source in progress.values()
    )
    more_may_come = has_backlog or not (all_settled or rest_are_down)
    just_arrived_late = due_s <= series.changed_s <= now_s < series.changed_s + _BACKLOG_WAIT_S
    if more_may_come and just_arrived_late and not series.phase.final:
        return stage

    stage_changed = (stage.phase, stage.missing_detectors) != (
        series.phase,
        series.missing_detectors,
    )
    return stage._replace(is_due=series.is_stale or stage_changed)


def _feed_progress(
    series: Series, detector: str, sources: list[SourceProgress], due_s: float, now_s: float
) -> FeedProgress:
    """Combine the progress of one detector's sources. A settled detector stays settled."""
    watermark_s = min((source.caught_up_s for source in sources), default=now_s)
    caught_up = not any(source.behind for source in sources)
    reachable = all(source.reachable for source in sources)
    was_settled = series.phase is Phase.SETTLED or (
        bool(series.missing_detectors) and detector not in series.missing_detectors
    )
    settled = was_settled or (caught_up and min(now_s, watermark_s) >= due_s)
    return FeedProgress(watermark_s, caught_up, reachable, settled)
