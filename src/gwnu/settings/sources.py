"""The settings of each kind of source."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from gwnu.model.topics import GW_TOPIC, KM3NET_TOPICS, suggested_topic
from gwnu.settings.connections import KafkaConnection, NamedSection, Options, Topic

TEST_MARK = " (marked as a test)"  # ends the origin of a message whose headers say so


class BaseSource(NamedSection):
    columns: dict[str, str] = Field(
        {},
        description="What its neutrinos' columns are, by the names that gwnu knows, as "
        '`{ra = "ra_rad", Emu = "energy_tev", version = "ignore"}`.',
    )
    detector: str = Field(
        "", description="Whose tracks it brings. By default any, and each record says whose it is."
    )

    @property
    def optional(self) -> frozenset[str]:
        """The topics that the daemon may be ready without."""
        return frozenset()


class KafkaSource(KafkaConnection, BaseSource):
    kind: Literal["kafka"]
    topics: tuple[Topic, ...] = Field(min_length=1, description="What to listen to.")
    optional_topics: tuple[Topic, ...] | None = Field(
        None,
        description="Those of `topics` to search without while the broker refuses them or does "
        "not know them. By default KM3NeT's.",
    )
    group_id: str | None = Field(
        None,
        description="Takes the commits, for lag monitors. By default the store's own.",
    )

    @field_validator("topics")
    @classmethod
    def _no_misspelt_topic(cls, topics: tuple[str, ...]) -> tuple[str, ...]:
        for topic in topics:
            if meant := suggested_topic(topic):
                raise ValueError(f"gwnu does not read {topic}; did you mean {meant}?")
        return topics

    @model_validator(mode="after")
    def _optional_topics_fit(self) -> Self:
        for topic in self.optional_topics or ():
            if topic == GW_TOPIC:
                raise ValueError(f"{topic} cannot be optional: there is no search without GWs")
            if topic not in self.topics:
                raise ValueError(f"the optional topic {topic} must also be listed in topics")
        return self

    @property
    def optional(self) -> frozenset[str]:
        chosen = KM3NET_TOPICS if self.optional_topics is None else self.optional_topics
        return frozenset(self.topics).intersection(chosen)


class ScimmaSource(BaseSource):
    kind: Literal["scimma"]
    username: SecretStr = Field(
        min_length=1, description="Of a credential from your SCiMMA account."
    )
    password: SecretStr = Field(min_length=1, description="Likewise.")
    topics: tuple[Literal["igwn.gwalert", "sys.heartbeat"], ...] = Field(
        ("igwn.gwalert",),
        min_length=1,
        description="Add `sys.heartbeat` if the credential may read it.",
    )
    bootstrap_servers: str = Field(
        "kafka.scimma.org", min_length=1, description="The broker, which is reached over TLS."
    )
    group_id: str | None = Field(
        None, description="Takes the commits. By default the username, then the store's own."
    )
    options: Options = Field({}, description="Further librdkafka properties.")


class FolderSource(BaseSource):
    kind: Literal["folder"]
    path: Path = Field(description="Files put here are moved into the store.")

    @property
    def topics(self) -> tuple[str, ...]:
        return ()


TopicSource = KafkaSource | ScimmaSource
SourceSettings = Annotated[KafkaSource | ScimmaSource | FolderSource, Field(discriminator="kind")]
