"""Whether the daemon can hear its sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gwnu.model.topics import GW_TOPIC, Feed
from gwnu.service.workers.base import Context
from gwnu.service.workers.source import SourceWorker

MOCK_STALE_S = 2.5 * 3600  # LVK sends one an hour


@dataclass(frozen=True)
class SourceHealth:
    name: str
    connected: bool
    backlog: int | None
    heartbeat_age_s: float | None
    received: int
    error: str | None


class Readiness(NamedTuple):
    sources: list[SourceHealth]
    blocking: list[str]  # problems that fail the readiness check
    others: list[str]


def check_readiness(context: Context) -> Readiness:
    intakes = [worker for worker in context.workers if isinstance(worker, SourceWorker)]
    sources = [
        SourceHealth(
            w.label, w.backlog is not None, w.backlog, w.heartbeat_age_s, w.received, w.error
        )
        for w in intakes
    ]
    hearing = Readiness(sources, [], [])
    for intake in intakes:
        (hearing.others if intake.is_redundant else hearing.blocking).extend(_losses(intake))
        hearing.others.extend(f"{intake.name}: {text}" for text in intake.status.problems)
    settings = context.settings
    for sample in settings.active_samples:
        for detector in (names := settings.detectors_of(sample)):
            feed = Feed(sample, detector)
            carrying = [w for w in intakes if w.label in settings.sources_of(*feed)]
            if settings.is_optional(feed):  # its source has named the topics already
                continue
            if carrying and all(feed in intake.unavailable for intake in carrying):
                # A topic that the broker does not know may only be quiet.
                refused = any(
                    feed in settings.feeds_of(w.settings, w.status.refused - w.settings.optional)
                    for w in carrying
                )
                whose = f" of {detector}" * (len(names) > 1)
                (hearing.blocking if refused else hearing.others).append(
                    f"the {sample} sample{whose} is not heard"
                )
    return hearing


def _losses(intake: SourceWorker) -> Iterator[str]:
    if intake.error:
        yield f"{intake.name}: {intake.error}"
    elif intake.backlog is None:
        yield f"{intake.name} is not yet connected"
    if intake.is_silent:
        yield f"{intake.name} has no heartbeat"
    if intake.lacks_gw_topic and not intake.gws_come_elsewhere:
        yield f"{intake.name} brings no GW alerts"
    yield from (f"{intake.name}: {text}" for text in intake.status.blocks)


def mock_age_s(context: Context, started_s: float) -> float | None:
    if not any(GW_TOPIC in source.topics for source in context.settings.sources):
        return None
    return context.clock.now() - (context.store.results.last_test_s() or started_s)
