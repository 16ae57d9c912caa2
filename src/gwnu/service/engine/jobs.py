"""Scoring jobs: what one holds, and how the engine builds one from the store."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from gwnu.model.events import Neutrino, Trigger
from gwnu.model.result import DetectorCoverage
from gwnu.observation.stream_livetime import StreamCoverage
from gwnu.service.engine.schedule import SourceProgress, due_stage
from gwnu.service.engine.track_history import StoredTrackHistory
from gwnu.service.engine.windows import SearchWindows
from gwnu.service.series import Phase, Series
from gwnu.service.store import Store
from gwnu.service.store.events import StoredAlert, StoredEvent
from gwnu.settings.daemon import Settings

_PRUNED = "the neutrinos of that time are no longer kept"  # a value of `coverage.reason`


@dataclass(frozen=True)
class Job:
    """A snapshot of all that is needed to score one series (an event in a sample) once."""

    event: StoredEvent
    series: Series
    alert: StoredAlert  # the GW alert whose map is used
    trigger: Trigger
    neutrinos: list[Neutrino]  # those in the window
    coverage: tuple[DetectorCoverage, ...]
    # The series takes on these three values when the job finishes; see `Series`.
    phase: Phase
    missing_detectors: frozenset[str]
    review_s: float | None

    @property
    def final(self) -> bool:
        """Whether the job's result will be final."""
        return self.phase.final


@dataclass(frozen=True)
class JobBuilder:
    """Collects the inputs of a job from the store, without changing the store."""

    store: Store
    settings: Settings
    windows: SearchWindows
    track_history: StoredTrackHistory

    def job_if_due(
        self,
        event: StoredEvent,
        series: Series,
        now_s: float,
        progress: Mapping[str, SourceProgress],
    ) -> Job | None:
        """Return a job for the series, or None if it needs no scoring yet."""
        assert event.alert is not None
        assert event.gw_time_s is not None
        due_s = self.windows.due_s(event.gw_time_s)
        stage = due_stage(self.settings, series, due_s, now_s, progress)
        if stage is None:
            return None
        neutrinos = self.windows.neutrinos(event, series.sample, event.gw_time_s)
        window = self.windows.span_s(event.gw_time_s)
        streams = StreamCoverage(
            self.store.uptime, self.settings, self.track_history, series.sample, window
        )
        coverages, review_s = streams.by_detector(stage.detectors, neutrinos, final=stage.final)
        if event.revived:
            coverages = [
                coverage if coverage.complete else replace(coverage, reason=_PRUNED)
                for coverage in coverages
            ]
        alert = self.store.events.alert(event.alert)
        assert alert.trigger is not None
        return Job(
            event,
            series,
            alert,
            alert.trigger,
            neutrinos,
            tuple(coverages),
            stage.phase,
            stage.missing_detectors,
            review_s,
        )
