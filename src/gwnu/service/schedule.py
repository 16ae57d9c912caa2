"""When a search is scored, and whether its result is final."""

from collections.abc import Mapping
from typing import NamedTuple

from gwnu.model.settings import Settings
from gwnu.service.store.series import Series

# An event whose window has closed is not urgent to the second, and a source's backlog may hold its
# neutrinos, its next map or its retraction. So its first result waits this long for any backlog.
_HOLD_S = 5.0


class Progress(NamedTuple):
    """How far a source has been read."""

    caught_up_s: float  # when it was last seen with nothing left, or else when we started
    behind: bool  # it has had more since, or cannot be reached


class Stage(NamedTuple):
    final: bool
    settled: bool  # final, and the neutrino sources have caught up
    heard_until_s: float


def due_stage(
    settings: Settings, series: Series, due_s: float, now_s: float, progress: Mapping[str, Progress]
) -> Stage | None:
    """None if there is nothing to score yet. The final is due at `due_s`."""
    sources = [progress[name] for name in settings.sources_of(series.sample)]
    heard_until_s = min((source.caught_up_s for source in sources), default=now_s)
    caught_up = not any(source.behind for source in sources)
    settled = bool(series.settled) or (caught_up and min(now_s, heard_until_s) >= due_s)
    overdue = any(
        source.behind and now_s >= max(due_s, source.caught_up_s) + settings.engine.patience_s
        for source in sources
    )
    final = settled or overdue or bool(series.final)
    waiting = not settled or any(source.behind for source in progress.values())
    if (
        waiting
        and not series.final
        and due_s <= series.changed_s <= now_s < series.changed_s + _HOLD_S
    ):
        return None
    review = series.review_s is not None and caught_up and heard_until_s >= series.review_s
    if (
        review
        or series.scored < series.changes
        or (final, settled) != (series.final, series.settled)
    ):
        return Stage(final, settled, heard_until_s)
    return None
