"""The settings of the daemon. `model.priors` has those of the search."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from gwnu.model.detector_registry import DetectorRegistry
from gwnu.model.errors import located
from gwnu.model.events import ICECUBE, Sample
from gwnu.model.topics import (
    ALERT_CLASSES,
    GW_TOPIC,
    TEST_TOPIC,
    Feed,
    alert_classes,
    is_private_topic,
    is_retired,
    is_unknown,
    public_feeds,
)
from gwnu.settings.connections import Url
from gwnu.settings.search import SearchSettings, Section
from gwnu.settings.sinks import SinkSettings, StdoutSink
from gwnu.settings.sources import TEST_MARK, FolderSource, KafkaSource, SourceSettings

_TEST_GRACEDBS = ("gracedb-playground.", "gracedb-test", "gracedb-dev")


class EngineSettings(Section):
    """When results are published, and how long things are kept."""

    provisional_below: float = Field(
        0.01, ge=0, le=1, description="Publish before the window closes if p_value is below this."
    )
    grace_s: NonNegativeFloat = Field(60, description="Wait this long for late neutrinos.")
    patience_s: NonNegativeFloat = Field(
        900, description="How long a neutrino source that has not caught up holds a final back."
    )
    calibrate: bool = Field(True, description="Make calibration tables where none fits.")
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

    @model_validator(mode="after")
    def _known_detectors(self) -> Self:
        for source in self.sources:
            with located(f"source {source.name}"):
                self.search.registry(source.detector)
        return self

    @property
    def active_samples(self) -> tuple[Sample, ...]:
        """IceCube's follow-up is never one: where no list has come, there is nothing to say."""
        carried = {feed.sample for source in self.sources for feed in self.feeds_of(source)}
        chosen = set(self.samples) if self.samples is not None else carried or {Sample.TRACKS}
        return tuple(sorted(chosen - {Sample.FOLLOWUP}))

    @property
    def test_sources(self) -> set[str]:
        """GCN's other clusters and LVK's other GraceDBs hold replays under real-looking ids."""
        kafka = (source for source in self.sources if isinstance(source, KafkaSource))
        names = {source.name for source in kafka if source.domain != "gcn.nasa.gov"}
        host = urlsplit(self.gracedb.url).hostname if self.gracedb else None
        return names | {"gracedb"} if host and host.startswith(_TEST_GRACEDBS) else names

    def is_test(self, source: str, origin: str) -> bool:
        """Whether all that came this way is a test, whatever it says itself."""
        return (
            source in self.test_sources
            or origin.startswith(f"{TEST_TOPIC}[")
            or origin.endswith(TEST_MARK)
        )

    def reader_options(self, name: str) -> tuple[dict[str, str], DetectorRegistry]:
        """A source's columns, and whose neutrinos it may bring."""
        source = next((source for source in self.sources if source.name == name), None)
        if source is None:
            return {}, self.search.registry()
        return source.columns, self.search.registry(source.detector)

    def detectors_of(self, sample: Sample) -> tuple[str, ...]:
        """Those that are in every search of this sample."""
        if sample is Sample.TRACKS:
            return tuple(self.search.rates_hz)
        public = public_feeds(topic for source in self.sources for topic in source.topics)
        return tuple(sorted(feed.detector for feed in public if feed.sample is sample)) or (
            ICECUBE,
        )

    @property
    def detectors(self) -> dict[Sample, tuple[str, ...]]:
        return {sample: self.detectors_of(sample) for sample in Sample}

    def sources_of(self, sample: Sample, detector: str | None = None) -> list[str]:
        """The names of the sources that a final result waits for, for one detector or for any."""
        wanted = {
            Feed(sample, name) for name in ([detector] if detector else self.detectors_of(sample))
        }
        carried = {source.name: self.feeds_of(source) for source in self.sources}
        named = [name for name, feeds in carried.items() if feeds & wanted]
        if named or sample is Sample.TRACKS:
            return named
        # A folder, or a topic of your own, can carry anything.
        return [
            name for name, feeds in carried.items() if any(f.sample is Sample.TRACKS for f in feeds)
        ]

    def feeds_of(self, source: SourceSettings, topics: Collection[str] | None = None) -> set[Feed]:
        """What a source brings, if need be by only some of its topics.

        A topic of GCN's that gwnu does not know carries tracks only if `samples` names them.
        """
        topics = source.topics if topics is None else topics
        claimed = Sample.TRACKS in (self.samples or ()) and any(map(is_unknown, topics))
        if not (claimed or any(map(is_private_topic, topics)) or isinstance(source, FolderSource)):
            return public_feeds(topics)
        registry = self.search.registry(source.detector)
        names = [registry.declared] if registry.declared else registry.tracks
        return public_feeds(topics) | {Feed(Sample.TRACKS, name) for name in names}

    def is_optional(self, feed: Feed) -> bool:
        """Return whether these neutrinos come only on optional topics."""
        carrying = [source for source in self.sources if feed in self.feeds_of(source)]
        return bool(carrying) and not any(
            feed in self.feeds_of(source, set(source.topics) - source.optional)
            for source in carrying
        )

    def warnings_about(self, source: SourceSettings) -> Iterator[str]:
        """What is allowed in a source, but is unlikely to do what was meant."""
        if dead := [topic for topic in source.topics if is_retired(topic)]:
            yield f"LVK no longer sends on {', '.join(dead)}; its alerts are on {GW_TOPIC}"
        unknown = [topic for topic in source.topics if is_unknown(topic)]
        if unknown and Sample.TRACKS not in (self.samples or ()):
            yield (
                f"gwnu does not know {', '.join(unknown)}, and waits for no neutrinos there; "
                'if that is the private track stream, name "tracks" in samples'
            )
        lacking = ALERT_CLASSES - alert_classes(t for each in self.sources for t in each.topics)
        if lacking and any(feed.sample is Sample.ALERTS for feed in public_feeds(source.topics)):
            yield f"no topic has the {' or '.join(sorted(lacking))} alerts, so no limit is given"
        if source.detector and source.name in self.sources_of(Sample.TRACKS):
            for name in self.detectors_of(Sample.TRACKS):
                if not self.sources_of(Sample.TRACKS, name):
                    yield f"it brings only one detector's tracks, and no source brings {name}'s"
