"""When a search is scored, and whether its result is final."""

from collections.abc import Mapping
from typing import NamedTuple

from gwnu.model.settings import Settings
from gwnu.service.series import Phase, Series

# An event whose window has closed is not urgent to the second, and a source's backlog may hold its
# neutrinos, its next map or its retraction. So its first result waits this long for any backlog.
_HOLD_S = 5.0


class Progress(NamedTuple):
    """How far a source has been read."""

    caught_up_s: float  # when it was last seen with nothing left, or else when we started
    behind: bool  # it has had more since, or cannot be reached


class Stage(NamedTuple):
    phase: Phase
    heard_until_s: float

    @property
    def final(self) -> bool:
        return self.phase.final

    @property
    def settled(self) -> bool:
        return self.phase is Phase.SETTLED


def due_stage(
    settings: Settings, series: Series, due_s: float, now_s: float, progress: Mapping[str, Progress]
) -> Stage | None:
    """None if there is nothing to score yet. The final is due at `due_s`."""
    sources = [progress[name] for name in settings.sources_of(series.sample)]
    heard_until_s = min((source.caught_up_s for source in sources), default=now_s)
    caught_up = not any(source.behind for source in sources)
    settled = series.phase is Phase.SETTLED or (caught_up and min(now_s, heard_until_s) >= due_s)
    overdue = any(
        source.behind and now_s >= max(due_s, source.caught_up_s) + settings.engine.patience_s
        for source in sources
    )
    final = overdue or series.phase.final
    phase = Phase.SETTLED if settled else Phase.OVERDUE if final else Phase.PROVISIONAL
    waiting = not settled or any(source.behind for source in progress.values())
    if (
        waiting
        and not series.phase.final
        and due_s <= series.changed_s <= now_s < series.changed_s + _HOLD_S
    ):
        return None
    review = series.review_s is not None and caught_up and heard_until_s >= series.review_s
    due = review or series.is_stale or phase is not series.phase
    return Stage(phase, heard_until_s) if due else None
