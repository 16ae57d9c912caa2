"""From settings to sources and sinks."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gwnu.settings.sinks import KafkaSink, SinkSettings, WebhookSink
from gwnu.settings.sources import FolderSource, SourceSettings
from gwnu.transport.base import Sink, Source
from gwnu.transport.folder import FolderReader
from gwnu.transport.kafka.sink import KafkaWriter
from gwnu.transport.kafka.source import KafkaReader
from gwnu.transport.stdout import Stdout
from gwnu.transport.webhook import Webhook


def open_source(
    settings: SourceSettings,
    state_dir: Path,
    group_id: str,
    fact: Callable[[str], Any],
) -> Source:
    """`fact` gives back what was stored of the `facts` that the source handed out."""
    if isinstance(settings, FolderSource):
        return FolderReader(settings.path, state_dir / "refused")
    return KafkaReader(settings, group_id, fact)


def open_sink(settings: SinkSettings) -> Sink:
    if isinstance(settings, KafkaSink):
        return KafkaWriter(settings)
    return Webhook(settings) if isinstance(settings, WebhookSink) else Stdout(settings)
