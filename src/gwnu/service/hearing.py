"""Whether the daemon can hear its sources."""

from dataclasses import dataclass
from typing import NamedTuple

from gwnu.model.sources import KafkaSource
from gwnu.service.workers.base import Context
from gwnu.service.workers.intake import HEARTBEAT_STALE_S, Intake

MOCK_STALE_S = 2.5 * 3600  # LVK sends one an hour


@dataclass(frozen=True)
class SourceHealth:
    name: str
    connected: bool
    backlog: int | None
    heartbeat_age_s: float | None
    received: int
    error: str | None


class Hearing(NamedTuple):
    sources: list[SourceHealth]
    deaf: list[str]  # problems that fail the readiness check
    others: list[str]


def check_hearing(context: Context) -> Hearing:
    intakes = [worker for worker in context.workers if isinstance(worker, Intake)]
    sources = [
        SourceHealth(
            w.label, w.backlog is not None, w.backlog, w.heartbeat_age_s, w.received, w.error
        )
        for w in intakes
    ]
    deaf = [
        *(f"{w.name}: {w.error}" for w in intakes if w.error),
        *(f"source {s.name} is not yet connected" for s in sources if not (s.connected or s.error)),
        *(
            f"source {s.name} has no heartbeat"
            for s in sources
            if (s.heartbeat_age_s or 0) > HEARTBEAT_STALE_S
        ),
    ]
    return Hearing(sources, deaf, [])


def mock_age_s(context: Context, started_s: float) -> float | None:
    sources = context.settings.sources
    if not any(isinstance(s, KafkaSource) and "igwn.gwalert" in s.topics for s in sources):
        return None
    return context.clock.now() - (context.store.results.last_test_s() or started_s)
