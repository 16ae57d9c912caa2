"""Checks whether the daemon is receiving what it needs from its sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gwnu.model.codes import with_code
from gwnu.model.topics import GW_TOPIC, Feed
from gwnu.service.workers.base import Context
from gwnu.service.workers.source import SourceWorker

MOCK_STALE_S = 2.5 * 3600  # the age at which the last mock is too old; LVK sends one every hour


@dataclass(frozen=True)
class SourceHealth:
    """The state of one source, as the status API shows it."""

    name: str
    connected: bool
    backlog: int | None
    heartbeat_age_s: float | None
    received: int
    error: str | None


class Readiness(NamedTuple):
    """The state of all sources, and their problems."""

    sources: list[SourceHealth]
    blocking: list[str]  # problems that fail the readiness check
    non_blocking: list[str]  # problems that are only reported


def check_readiness(context: Context) -> Readiness:
    """Return each source's state, and the problems of the sources and of the feeds they carry.

    A feed is one detector's neutrinos of one sample.
    """
    workers = [worker for worker in context.workers if isinstance(worker, SourceWorker)]
    readiness = Readiness([_source_health(worker) for worker in workers], [], [])
    for worker in workers:
        problems = readiness.non_blocking if worker.is_redundant else readiness.blocking
        problems.extend(_source_problems(worker))
        readiness.non_blocking.extend(f"{worker.name}: {text}" for text in worker.status.problems)
    settings = context.settings
    for sample in settings.active_samples:
        detectors = settings.detectors_of(sample)
        for detector in detectors:
            feed = Feed(sample, detector)
            if settings.is_optional(feed):  # its source already reports the missing topics
                continue
            carriers = [worker for worker in workers if worker.label in settings.sources_of(*feed)]
            if not (carriers and all(feed in worker.unavailable for worker in carriers)):
                continue
            # Only a refused topic blocks readiness. An unknown one may just have no message yet.
            refused = any(_is_refused(context, worker, feed) for worker in carriers)
            problems = readiness.blocking if refused else readiness.non_blocking
            of_detector = f" of {detector}" if len(detectors) > 1 else ""
            text = f"the {sample} sample{of_detector} is not being received"
            problems.append(with_code(text, "sample-unavailable"))
    return readiness


def _source_health(worker: SourceWorker) -> SourceHealth:
    return SourceHealth(
        name=worker.label,
        connected=worker.backlog is not None,
        backlog=worker.backlog,
        heartbeat_age_s=worker.heartbeat_age_s,
        received=worker.received,
        error=worker.error,
    )


def _is_refused(context: Context, worker: SourceWorker, feed: Feed) -> bool:
    """Return whether the source's broker refuses a required topic that carries this feed."""
    refused_topics = worker.status.refused - worker.settings.optional
    return feed in context.settings.feeds_of(worker.settings, refused_topics)


def _source_problems(worker: SourceWorker) -> Iterator[str]:
    """Yield the problems that may make a source miss messages."""
    if problem := worker.problem:
        yield problem
    elif worker.backlog is None:
        yield with_code(f"{worker.name} is not yet connected", "not-connected")
    if worker.is_silent:
        yield with_code(f"{worker.name} has no heartbeat", "no-heartbeat")
    if worker.lacks_gw_topic and not worker.has_other_gw_source:
        yield with_code(f"{worker.name} delivers no GW alerts", "no-gw-alerts")
    yield from (f"{worker.name}: {text}" for text in worker.status.blocking_problems)


def mock_age_s(context: Context, started_s: float) -> float | None:
    """Return the seconds since a test event was scored, or since the start if none has been.

    LVK's mock alerts are test events. Return None if no source subscribes to GW alerts, so that no
    mock is expected.
    """
    if not any(GW_TOPIC in source.topics for source in context.settings.sources):
        return None
    return context.clock.now() - (context.store.results.last_test_s() or started_s)
