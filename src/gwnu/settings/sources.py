"""The settings of each kind of source. A source delivers GW alerts or neutrinos to the daemon."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from gwnu.model.topics import GW_TOPIC, KM3NET_TOPICS, suggested_topic
from gwnu.settings.connections import KafkaConnection, NamedSection, Options, Topic

# This is appended to a message's origin if its Kafka headers mark it as a test.
TEST_MARK = " (marked as a test)"


class BaseSource(NamedSection):
    """The settings of every source."""

    columns: dict[str, str] = Field(
        {},
        description="The meanings of this source's neutrino columns, in the names that gwnu "
        'knows, such as `{ra = "ra_rad", Emu = "energy_tev", version = "ignore"}`.',
    )
    detector: str = Field(
        "",
        description="The detector whose tracks this source delivers. By default it may deliver "
        "any detector's, and each record names its own.",
    )

    @property
    def optional(self) -> frozenset[str]:
        """The topics that may be unavailable without making the daemon unready."""
        return frozenset()


class KafkaSource(KafkaConnection, BaseSource):
    """A source that reads topics from GCN or from another Kafka broker."""

    kind: Literal["kafka"]
    topics: tuple[Topic, ...] = Field(min_length=1, description="The Kafka topics to read.")
    optional_topics: tuple[Topic, ...] | None = Field(
        None,
        description="The members of `topics` that the search can do without while the broker "
        "refuses them or does not know them. The default is KM3NeT's topics.",
    )
    group_id: str | None = Field(
        None,
        description="The consumer group to which offsets are committed, for lag monitors. The "
        "default is a name unique to the store.",
    )

    @field_validator("topics")
    @classmethod
    def _refuse_misspelt_topics(cls, topics: tuple[str, ...]) -> tuple[str, ...]:
        """Refuse a topic whose name is nearly that of a known topic."""
        for topic in topics:
            if suggestion := suggested_topic(topic):
                raise ValueError(f"gwnu does not read {topic}; did you mean {suggestion}?")
        return topics

    @model_validator(mode="after")
    def _check_optional_topics(self) -> Self:
        """Require each optional topic to be listed in `topics`, and not to be the GW topic."""
        for topic in self.optional_topics or ():
            if topic == GW_TOPIC:
                raise ValueError(f"{topic} cannot be optional: there is no search without GWs")
            if topic not in self.topics:
                raise ValueError(f"the optional topic {topic} must also be listed in topics")
        return self

    @property
    def optional(self) -> frozenset[str]:
        """The topics in `optional_topics` or, by default, any of KM3NeT's that are read."""
        chosen = KM3NET_TOPICS if self.optional_topics is None else self.optional_topics
        return frozenset(self.topics).intersection(chosen)


class ScimmaSource(BaseSource):
    """A source that reads LVK's alerts from SCiMMA's Kafka broker."""

    kind: Literal["scimma"]
    username: SecretStr = Field(
        min_length=1, description="The username of a credential from your SCiMMA account."
    )
    password: SecretStr = Field(min_length=1, description="The password of your SCiMMA credential.")
    topics: tuple[Literal["igwn.gwalert", "sys.heartbeat"], ...] = Field(
        ("igwn.gwalert",),
        min_length=1,
        description="The topics to read. Add `sys.heartbeat` if your credential may read it.",
    )
    bootstrap_servers: str = Field(
        "kafka.scimma.org",
        min_length=1,
        description="The address of SCiMMA's broker, which is reached over TLS.",
    )
    group_id: str | None = Field(
        None,
        description="The consumer group to which offsets are committed. The default is the "
        "username followed by a name unique to the store.",
    )
    options: Options = Field(
        {}, description="Extra librdkafka properties for the connection to SCiMMA."
    )


class FolderSource(BaseSource):
    """A source that reads the files that appear in a folder."""

    kind: Literal["folder"]
    path: Path = Field(description="The folder to watch. Files put there are moved into the store.")

    @property
    def topics(self) -> tuple[str, ...]:
        """No topics. The property lets callers treat all kinds of source alike."""
        return ()


TopicSource = KafkaSource | ScimmaSource
SourceSettings = Annotated[KafkaSource | ScimmaSource | FolderSource, Field(discriminator="kind")]
