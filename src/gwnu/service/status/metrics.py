"""Health as Prometheus metrics."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gwnu.service.health.drift import DetectorHealth
from gwnu.service.health.readiness import SourceHealth
from gwnu.service.health.summary import Health, SinkHealth

# Each is a metric's name, the field that it shows, and its help.
_DAEMON = (
    ("alive", "alive", "Every thread is making progress."),
    ("ready", "ready", "Every source is heard, and the store takes writes."),
    ("neutrino_rate_hertz", "neutrino_rate_hz", "Tracks a second, over up to three hours."),
    ("neutrino_expected_rate_hertz", "expected_rate_hz", "The configured rate."),
    ("neutrino_rate_plausible", "rate_plausible", "The two rates agree."),
    ("mock_age_seconds", "mock_age_s", "Time since a mock alert was scored."),
    ("rejected_inputs", "rejected_inputs", "Damaged messages in the store."),
    ("set_aside", "set_aside", "Searches and maps that could not be scored."),
    ("calibrated", "calibrated", "A calibration table fits the settings."),
    ("calibration_progress", "calibration_progress", "From 0 to 1, while tables are being made."),
)
_DETECTOR = (
    ("rate_hertz", "rate_hz", "Its tracks a second, over up to three hours."),
    ("expected_rate_hertz", "expected_rate_hz", "Its configured rate."),
    ("like_model", "like_model", "The last day's altitudes and energies are those of its model."),
)
_SOURCE = (
    ("connected", "connected", "The source answers."),
    ("lag_messages", "backlog", "Messages that wait to be read."),
    ("heartbeat_age_seconds", "heartbeat_age_s", "Time since GCN's last heartbeat."),
    ("messages_total", "received", "Messages stored since the start."),
)
_SINK = (
    ("pending_notices", "pending", "Notices that wait to be sent."),
    ("oldest_pending_seconds", "oldest_pending_s", "The age of the oldest of them."),
    ("parked_notices", "parked", "Notices that the sink refused."),
    ("notices_total", "sent", "Notices delivered since the start."),
)


class _HealthCollector(Collector):
    def __init__(self, health: Callable[[], Health]) -> None:
        self._health = health

    def collect(self) -> Iterator[Metric]:
        health = self._health()
        for name, field, text in _DAEMON:
            if (value := getattr(health, field)) is not None:
                yield GaugeMetricFamily(f"gwnu_{name}", text, float(value))
        yield from _labelled("detector", _DETECTOR, health.detectors)
        yield from _labelled("source", _SOURCE, health.sources)
        yield from _labelled("sink", _SINK, health.sinks)


def _labelled(
    label: str,
    table: Iterable[tuple[str, str, str]],
    parts: Sequence[DetectorHealth | SourceHealth | SinkHealth],
) -> Iterator[Metric]:
    for name, field, text in table:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"gwnu_{label}_{name}", text, labels=[label])
        for part in parts:
            if (value := getattr(part, field)) is not None:
                family.add_metric([part.name], float(value))
        yield family


def make_registry(health: Callable[[], Health]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_HealthCollector(health))
    ProcessCollector(registry=registry)
    return registry
