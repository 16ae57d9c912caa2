"""Opens the source or sink that a section of the settings describes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, assert_never

from gwnu.settings.sinks import KafkaSink, SinkSettings, StdoutSink, WebhookSink
from gwnu.settings.sources import FolderSource, SourceSettings
from gwnu.transport.base import Sink, Source
from gwnu.transport.folder import FolderReader
from gwnu.transport.kafka.sink import KafkaWriter
from gwnu.transport.kafka.source import KafkaReader
from gwnu.transport.stdout import StdoutWriter
from gwnu.transport.webhook import WebhookWriter


def open_source(
    settings: SourceSettings,
    state_dir: Path,
    group_id: str,
    fact: Callable[[str], Any],
) -> Source:
    """Open a source.

    `group_id` is the default Kafka consumer group. `fact` returns the stored value of a key in
    `Delivery.facts`, so that the source can resume.
    """
    if isinstance(settings, FolderSource):
        return FolderReader(settings.path, state_dir / "refused")
    return KafkaReader(settings, group_id, fact)


def open_sink(settings: SinkSettings) -> Sink:
    """Open a sink."""
    if isinstance(settings, KafkaSink):
        return KafkaWriter(settings)
    if isinstance(settings, WebhookSink):
        return WebhookWriter(settings)
    if isinstance(settings, StdoutSink):
        return StdoutWriter(settings)
    assert_never(settings)
