"""The settings of each kind of source."""

import difflib
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    Field,
    field_validator,
)

from gwnu.model.connections import Kafka, Named, Topic
from gwnu.model.events import Sample

HEARTBEAT_TOPIC = "gcn.heartbeat"
_GW_TOPICS = ("igwn.gwalert", "gcn.classic.voevent.LVC_")
_PUBLIC_TOPICS = {
    "gcn.notices.icecube.gold_bronze_track_alerts": Sample.ALERTS,
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_GOLD": Sample.ALERTS,
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_BRONZE": Sample.ALERTS,
    "gcn.classic.voevent.ICECUBE_CASCADE": Sample.ALERTS,
    "gcn.notices.icecube.lvk_nu_track_search": Sample.FOLLOWUP,
}


class Source(Named):
    columns: dict[str, str] = Field(
        {},
        description="What its neutrinos' columns are, by the names that gwnu knows, as "
        '`{ra = "ra_rad", Emu = "energy_tev", version = "ignore"}`.',
    )


class KafkaSource(Kafka, Source):
    kind: Literal["kafka"]
    topics: tuple[Topic, ...] = Field(min_length=1, description="What to listen to.")
    group_id: str | None = Field(
        None,
        description="Takes the commits, for lag monitors. By default the store's own.",
    )

    @field_validator("topics")
    @classmethod
    def _no_misspelt_topic(cls, topics: tuple[str, ...]) -> tuple[str, ...]:
        """A broker answers a misspelt topic as it does a quiet one, so it would never show."""
        known = [*_PUBLIC_TOPICS, _GW_TOPICS[0], HEARTBEAT_TOPIC]
        for topic in topics:
            near = difflib.get_close_matches(topic, known, 1, 0.85)
            if near and near != [topic] and not topic.startswith(_GW_TOPICS):
                raise ValueError(f"gwnu does not read {topic}; did you mean {near[0]}?")
        return topics

    @property
    def samples(self) -> set[Sample]:
        """The neutrinos that it carries. A topic of your own is taken to be the track stream."""
        return {
            _PUBLIC_TOPICS.get(topic, Sample.TRACKS)
            for topic in self.topics
            if not topic.startswith((*_GW_TOPICS, HEARTBEAT_TOPIC))
        }


class FolderSource(Source):
    kind: Literal["folder"]
    path: Path = Field(description="Files put here are moved into the store.")

    @property
    def samples(self) -> set[Sample]:
        return {Sample.TRACKS}


SourceSettings = Annotated[KafkaSource | FolderSource, Field(discriminator="kind")]
