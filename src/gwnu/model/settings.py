"""The settings of the daemon. `model.priors` has those of the search."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
)

from gwnu.model.connections import Url
from gwnu.model.events import Sample
from gwnu.model.priors import SearchSettings, Section
from gwnu.model.sinks import SinkSettings, StdoutSink
from gwnu.model.sources import TEST_MARK, FolderSource, KafkaSource, SourceSettings
from gwnu.model.topics import (
    ALERT_CLASSES,
    GW_TOPIC,
    TEST_TOPIC,
    classes_on,
    is_dead,
    is_unknown,
    samples_on,
)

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

    def columns_of(self, name: str) -> dict[str, str]:
        return next((source.columns for source in self.sources if source.name == name), {})

    def sources_of(self, sample: Sample) -> list[str]:
        """The names of the sources that a final result of this sample waits for."""
        named = [s.name for s in self.sources if sample in self._carried(s)]
        own = [s.name for s in self.sources if Sample.TRACKS in self._carried(s)]
        return named or own  # a folder, or a topic of your own, can carry anything

    def samples_on(self, topics: Collection[str]) -> set[Sample]:
        """A topic of GCN's that gwnu does not know carries tracks only if `samples` names them."""
        claimed = Sample.TRACKS in (self.samples or ()) and any(map(is_unknown, topics))
        return samples_on(topics) | ({Sample.TRACKS} if claimed else set())

    def doubts_about(self, source: SourceSettings) -> Iterator[str]:
        """What is allowed in a source, but is unlikely to do what was meant."""
        if dead := [topic for topic in source.topics if is_dead(topic)]:
            yield f"LVK no longer sends on {', '.join(dead)}; its alerts are on {GW_TOPIC}"
        unknown = [topic for topic in source.topics if is_unknown(topic)]
        if unknown and Sample.TRACKS not in (self.samples or ()):
            yield (
                f"gwnu does not know {', '.join(unknown)}, and waits for no neutrinos there; "
                'if that is the private track stream, name "tracks" in samples'
            )
        lacking = ALERT_CLASSES - classes_on(t for each in self.sources for t in each.topics)
        if lacking and Sample.ALERTS in source.samples:
            yield f"no topic has the {' or '.join(sorted(lacking))} alerts, so no limit is given"

    def _carried(self, source: SourceSettings) -> set[Sample]:
        return source.samples | self.samples_on(source.topics)
