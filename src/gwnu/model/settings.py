"""The settings of the daemon. `model.priors` has those of the search."""

import base64
import binascii
import difflib
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SecretStr,
    field_validator,
    model_validator,
)

from gwnu.model.events import Sample
from gwnu.model.priors import SearchSettings, Section

HEARTBEAT_TOPIC = "gcn.heartbeat"
_GW_TOPICS = ("igwn.gwalert", "gcn.classic.voevent.LVC_")
_PUBLIC_TOPICS = {
    "gcn.notices.icecube.gold_bronze_track_alerts": Sample.ALERTS,
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_GOLD": Sample.ALERTS,
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_BRONZE": Sample.ALERTS,
    "gcn.classic.voevent.ICECUBE_CASCADE": Sample.ALERTS,
    "gcn.notices.icecube.lvk_nu_track_search": Sample.FOLLOWUP,
}


def _http_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise ValueError("must be an http:// or https:// URL")
    return url


def _secret_url(url: SecretStr) -> SecretStr:
    _http_url(url.get_secret_value())
    return url


def signing_key(secret: SecretStr) -> bytes:
    """The key in a Standard Webhooks secret."""
    encoded = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) < 16:
        raise ValueError("must be whsec_ and then at least 16 bytes in base64")
    return key


def _signing_secret(secret: SecretStr) -> SecretStr:
    signing_key(secret)
    return secret


def _as_text(value: object) -> object:
    return str(value).lower() if isinstance(value, bool | int | float) else value


Url = Annotated[str, AfterValidator(_http_url)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


class Named(Section):
    name: str = Field(
        "",
        pattern=r"^[A-Za-z0-9_-]*$",
        description="Names it in logs and in the store. By default its kind: kafka, kafka-2, ….",
    )


class Source(Named):
    columns: dict[str, str] = Field(
        {},
        description="What its neutrinos' columns are, by the names that gwnu knows, as "
        '`{ra = "ra_rad", Emu = "energy_tev", version = "ignore"}`.',
    )


class Kafka(Named):
    domain: Literal["gcn.nasa.gov", "test.gcn.nasa.gov", "dev.gcn.nasa.gov"] = Field(
        "gcn.nasa.gov",
        description="Which of GCN's clusters. All that comes from the other two counts as a test.",
    )
    client_id: SecretStr | None = Field(None, description="From your GCN account.")
    client_secret: SecretStr | None = Field(None, description="Likewise.")
    bootstrap_servers: str | None = Field(
        None, description="A broker other than GCN's. Without a client_id it is plain text."
    )
    token_url: Url | None = Field(None, description="That broker's OAuth endpoint.")
    options: dict[str, Annotated[SecretStr, BeforeValidator(_as_text)]] = Field(
        {}, description='Further librdkafka properties, as `"security.protocol" = "ssl"`.'
    )

    @model_validator(mode="after")
    def _credentials_fit(self) -> Self:
        if (self.client_id is None) != (self.client_secret is None):
            raise ValueError("client_id and client_secret go together")
        if "bootstrap.servers" in self.options:
            raise ValueError("set bootstrap_servers, not the option bootstrap.servers")
        if self.bootstrap_servers is None and self.client_id is None:
            raise ValueError("GCN needs client_id and client_secret; or set bootstrap_servers")
        if self.bootstrap_servers and self.client_id and not self.token_url:
            raise ValueError("set token_url too, or these credentials would be sent to GCN")
        return self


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


class Filters(Named):
    max_p_value: float | None = Field(
        None, gt=0, le=1, description="Send only events whose p_value is at most this."
    )
    max_far_hz: PositiveFloat | None = Field(None, description="Likewise for far_hz.")
    finals_only: bool = Field(False, description="Leave out provisional notices.")
    tests: bool = Field(False, description="Send mock and test events, and no real ones.")


class KafkaSink(Kafka, Filters):
    kind: Literal["kafka"]
    topic: Topic = Field(description="Where to publish.")


class WebhookSink(Filters):
    kind: Literal["webhook"]
    url: Annotated[SecretStr, AfterValidator(_secret_url)] = Field(description="Where to post.")
    secret: Annotated[SecretStr, AfterValidator(_signing_secret)] | None = Field(
        None, description="Signs each request, as Standard Webhooks specifies."
    )
    format: Literal["json", "slack"] = Field("json", description="The notice, or a short message.")
    timeout_s: PositiveFloat = Field(15, le=60, description="How long to wait for an answer.")


class StdoutSink(Filters):
    kind: Literal["stdout"]
    format: Literal["json", "text"] = Field("json", description="A line of JSON, or a summary.")


SourceSettings = Annotated[KafkaSource | FolderSource, Field(discriminator="kind")]
SinkSettings = Annotated[KafkaSink | WebhookSink | StdoutSink, Field(discriminator="kind")]


class EngineSettings(Section):
    """When results are published, and how long things are kept."""

    provisional_below: float = Field(
        0.01, ge=0, le=1, description="Publish before the window closes if p_value is below this."
    )
    grace_s: NonNegativeFloat = Field(60, description="Wait this long for late neutrinos.")
    patience_s: NonNegativeFloat = Field(
        900, description="How long a neutrino source that has not caught up holds a final back."
    )
    keep_days: float = Field(90, ge=1, description="Maps can be updated weeks after the event.")
    keep_tests_days: PositiveFloat = Field(1, description="Mocks come hourly, and are large.")


class GraceDbSettings(Section):
    """With this table, the daemon fetches missing maps and alerts."""

    url: Url = Field("https://gracedb.ligo.org/api/", description="The only host ever contacted.")
    authenticate: bool = Field(False, description="Use your LVK credentials. Not needed.")
    timeout_s: PositiveFloat = Field(30, description="For each request.")
    backfill_after_s: PositiveFloat = Field(
        3600, description="After an outage this long, ask for the superevents that fell in it."
    )


class StatusSettings(Section):
    """The read-only status server."""

    enabled: bool = Field(True, description="Serve the pages, /healthz, /readyz and /metrics.")
    host: str = Field("127.0.0.1", description="Pages show every neutrino and have no login.")
    port: int = Field(8470, ge=0, le=65535, description="0 takes any free port.")


class LogSettings(Section):
    format: Literal["auto", "json", "text"] = Field(
        "auto", description="auto is text on a terminal, and JSON anywhere else."
    )
    level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug adds a line for each background neutrino."
    )


class Settings(Section):
    """The whole configuration."""

    state_dir: Path = Field(Path("state"), description="Holds the store. Back this up.")
    reporter: str = Field(
        "gwnu", min_length=1, max_length=100, description="You, as notices name their sender."
    )
    samples: tuple[Sample, ...] | None = Field(
        None,
        description="Samples that get a final for every GW; by default those of the sources. "
        "Any other is searched when one of its neutrinos falls in a window.",
    )
    sources: tuple[SourceSettings, ...] = Field(
        (FolderSource(kind="folder", path=Path("inbox")),), min_length=1
    )
    sinks: tuple[SinkSettings, ...] = (StdoutSink(kind="stdout"),)
    search: SearchSettings = SearchSettings()
    engine: EngineSettings = EngineSettings()
    gracedb: GraceDbSettings | None = None
    status: StatusSettings = StatusSettings()
    log: LogSettings = LogSettings()

    @field_validator("reporter")
    @classmethod
    def _not_icecube(cls, reporter: str) -> str:
        if "".join(filter(str.isalpha, reporter.lower())) in ("icecube", "icecubecollaboration"):
            raise ValueError("notices must not be mistaken for IceCube's own; name your team")
        return reporter

    @field_validator("sources", "sinks")
    @classmethod
    def _give_names(cls, parts: tuple[Any, ...]) -> tuple[Any, ...]:
        kinds: Counter[str] = Counter()
        named = []
        for part in parts:
            kinds[part.kind] += 1
            default = part.kind + (f"-{kinds[part.kind]}" if kinds[part.kind] > 1 else "")
            named.append(part.model_copy(update={"name": part.name or default}))
        if twice := [name for name, n in Counter(part.name for part in named).items() if n > 1]:
            raise ValueError(f"two are named {twice[0]}")
        return tuple(named)

    @property
    def standing_samples(self) -> tuple[Sample, ...]:
        """IceCube's follow-up is never one: where no list has come, there is nothing to say."""
        carried = {sample for source in self.sources for sample in source.samples}
        chosen = set(self.samples) if self.samples is not None else carried or {Sample.TRACKS}
        return tuple(sorted(chosen - {Sample.FOLLOWUP}))

    @property
    def test_sources(self) -> set[str]:
        """GCN's other clusters carry replayed data under real-looking ids."""
        kafka = (source for source in self.sources if isinstance(source, KafkaSource))
        return {source.name for source in kafka if source.domain != "gcn.nasa.gov"}

    def columns_of(self, name: str) -> dict[str, str]:
        return next((source.columns for source in self.sources if source.name == name), {})

    def sources_of(self, sample: Sample) -> list[str]:
        """The names of the sources that a final result of this sample waits for."""
        named = [source.name for source in self.sources if sample in source.samples]
        own = [source.name for source in self.sources if Sample.TRACKS in source.samples]
        return named or own  # a folder, or a topic of your own, can carry anything
