"""When a search is scored, and whether its result is final."""

from collections.abc import Mapping
from typing import NamedTuple

from gwnu.observation.stream_livetime import FeedProgress
from gwnu.service.series import Phase, Series
from gwnu.settings.daemon import Settings

# An event whose window has closed is not urgent to the second, and a source's backlog may hold its
# neutrinos, its next map or its retraction. So its first result waits this long for any backlog.
_HOLD_S = 5.0


class SourceProgress(NamedTuple):
    """How far a source has been read."""

    caught_up_s: float  # when it was last seen with nothing left, or else when we started
    behind: bool  # it has had more since, or cannot be reached
    reachable: bool = True


class Stage(NamedTuple):
    phase: Phase
    detectors: dict[str, FeedProgress]

    @property
    def final(self) -> bool:
        return self.phase.final

    @property
    def awaited(self) -> frozenset[str]:
        """Those that a final goes out without."""
        late = (name for name, standing in self.detectors.items() if not standing.settled)
        return frozenset(late if self.final else ())


def due_stage(
    settings: Settings,
    series: Series,
    due_s: float,
    now_s: float,
    progress: Mapping[str, SourceProgress],
) -> Stage | None:
    """None if there is nothing to score yet. The final is due at `due_s`."""
    sources = {
        name: [progress[source] for source in settings.sources_of(series.sample, name)]
        for name in settings.detectors_of(series.sample)
    }
    detectors = {name: _standing(series, name, own, due_s, now_s) for name, own in sources.items()}
    settled = [standing for standing in detectors.values() if standing.settled]
    # A detector that is down does not hold back the others, though one with a backlog does.
    rest_are_down = (
        len(settled) < len(detectors)
        and any(detectors[name].settled for name, own in sources.items() if own)
        and all(standing.settled or not standing.reachable for standing in detectors.values())
    )
    overdue = rest_are_down or any(
        source.behind and now_s >= max(due_s, source.caught_up_s) + settings.engine.patience_s
        for own in sources.values()
        for source in own
    )
    phase = Phase.OVERDUE if overdue or series.phase.final else Phase.PROVISIONAL
    stage = Stage(Phase.SETTLED if len(settled) == len(detectors) else phase, detectors)
    behind = (each.behind and (each.reachable or not rest_are_down) for each in progress.values())
    waiting = not (stage.phase is Phase.SETTLED or rest_are_down) or any(behind)
    if (
        waiting
        and not series.phase.final
        and due_s <= series.changed_s <= now_s < series.changed_s + _HOLD_S
    ):
        return None
    review_s = series.review_s
    review = review_s is not None and all(
        s.caught_up and s.watermark_s >= review_s for s in settled
    )
    moved_on = (stage.phase, stage.awaited) != (series.phase, series.awaited)
    return stage if review or series.is_stale or moved_on else None


def _standing(
    series: Series, detector: str, sources: list[SourceProgress], due_s: float, now_s: float
) -> FeedProgress:
    watermark_s = min((source.caught_up_s for source in sources), default=now_s)
    caught_up = not any(source.behind for source in sources)
    was_settled = series.phase is Phase.SETTLED or (
        bool(series.awaited) and detector not in series.awaited
    )
    settled = was_settled or (caught_up and min(now_s, watermark_s) >= due_s)
    return FeedProgress(watermark_s, caught_up, all(each.reachable for each in sources), settled)
