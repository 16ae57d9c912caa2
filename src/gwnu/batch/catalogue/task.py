"""The work on one event. A task holds all that it needs, since its worker may be elsewhere."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gwnu.batch.jobs.search_spec import SearchSpec
from gwnu.io.gw.candidate import Candidate, TriggerOverrides, candidate_of
from gwnu.io.gw.event_properties import EventProperties
from gwnu.io.gw.skymap_reader import read_map_header
from gwnu.io.messages import is_fits
from gwnu.io.notices.result_json import write_result
from gwnu.io.search_loader import load_galaxies
from gwnu.model.distances import mean_distance_mpc
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert, Neutrino, Sample, Trigger
from gwnu.model.result import Analysis, DetectorCoverage
from gwnu.model.times import YEAR_S
from gwnu.report import products
from gwnu.search.analysis import EventSearch
from gwnu.search.estimators.stacking import emission
from gwnu.search.event_trials import AnalysisWithTrials
from gwnu.search.significance.population import CalibrationTables
from gwnu.settings.canonical import canonical_json
from gwnu.version import METHOD_REVISION, VERSION

# Where catalogues draw the line.
_SIGNIFICANT_P_ASTRO, _SIGNIFICANT_FAR_HZ = 0.5, 1 / YEAR_S
_FROM_FAR = "only its false-alarm rate says whether it is real"


@dataclass(frozen=True, kw_only=True)
class EventInputs:
    """All of an event but its map."""

    name: str
    time_s: float
    alert: GwAlert | None
    properties: EventProperties | None
    sample: Sample
    neutrinos: tuple[Neutrino, ...]  # in the window and a little beyond
    coverage: tuple[DetectorCoverage, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class EventTask:
    inputs: EventInputs
    gw: bytes  # an alert or a map
    spec: SearchSpec
    tables: CalibrationTables
    reporter: str | None  # of its notice; None if no files are wanted

    @property
    def key(self) -> str:
        settings = canonical_json(self.spec.settings, exclude={"threads"})
        given = VERSION, METHOD_REVISION, self.spec.digest, settings, self.inputs, self.reporter
        curves = b"".join(curve.p.tobytes() for curve in self.tables.curves.values())
        return hashlib.sha256(repr(given).encode() + curves + self.gw).hexdigest()[:24]

    @property
    def size_bytes(self) -> int:
        return len(self.gw)


def run(task: EventTask) -> dict[str, Any]:
    """Arrays, as `archive.search` reads them. A fault of the event's own is no error."""
    try:
        candidate = _candidate(task)
        event = _prepared(task, candidate)
    except InputError as error:
        return {"bad_map": str(error)}
    try:
        analysis = _concluded(event, task.inputs)
    except InputError as error:
        return {"fault": str(error)}
    case, result = task.inputs, analysis.result
    arrays: dict[str, Any] = {"result": write_result(result).encode()}
    if distance_mpc := mean_distance_mpc(candidate.skymap):
        arrays["distance_mpc"] = distance_mpc
    if result.p_value is not None:
        scored = [neutrino for neutrino in case.neutrinos if _is_in(neutrino, analysis)]
        null = analysis.trials.null_distribution(scored or case.neutrinos)
        arrays["null"] = null.p, null.error
    if result.noise_odds and candidate.trigger.p_terrestrial is None:
        arrays["not_in_limits"] = _FROM_FAR
    elif analysis.likelihood:
        arrays |= emission(analysis.likelihood, result.noise_odds)._asdict()
    else:
        arrays["not_in_limits"] = result.coverage.reason or "its detectors' areas are unknown"
    if task.reporter is not None:
        notice = products.notice_of(analysis, case.alert, task.reporter)
        files = products.files_of(analysis, notice, case.name)
        arrays |= {name: np.frombuffer(data, np.uint8) for name, data in files.items()}
    return arrays


def analysis_of(task: EventTask) -> Analysis:
    return _concluded(_prepared(task, _candidate(task)), task.inputs).without_trials()


def _is_in(neutrino: Neutrino, analysis: Analysis) -> bool:
    return any(neutrino.id == each.id for each in analysis.result.neutrinos)


def _candidate(task: EventTask) -> Candidate:
    """With what its newest alert and the table say of how likely it is to be real."""
    case = task.inputs
    needs_time = is_fits(task.gw) and not read_map_header(task.gw).time_s
    candidate = candidate_of(task.gw, None, TriggerOverrides(case.time_s if needs_time else None))
    trigger, said = candidate.trigger, case.alert and case.alert.trigger
    if said:
        trigger = replace(said, time_s=case.time_s, burst=trigger.burst or said.burst)
        trigger = replace(trigger, instruments=candidate.trigger.instruments or said.instruments)
    return replace(candidate, trigger=_by_table(trigger, case))


def _by_table(trigger: Trigger, case: EventInputs) -> Trigger:
    row = case.properties or EventProperties()
    if row.p_astro is not None:
        significant = row.p_astro >= _SIGNIFICANT_P_ASTRO
        return replace(trigger, significant=significant, p_terrestrial=1 - row.p_astro)
    if row.far_hz is not None and not case.alert:
        return replace(trigger, significant=row.far_hz <= _SIGNIFICANT_FAR_HZ, far_hz=row.far_hz)
    return trigger


def _prepared(task: EventTask, candidate: Candidate) -> EventSearch:
    case, settings = task.inputs, task.spec.settings
    if case.properties and case.properties.p_astro is not None:
        noise = settings.noise.model_copy(update={"for_significant": True})
        settings = settings.model_copy(update={"noise": noise})
    galaxies = load_galaxies(settings.galaxies) if settings.galaxies else None
    search = task.spec.search().replace(settings, task.tables, galaxies)
    superevent_id = case.alert.superevent_id if case.alert else None
    return EventSearch(
        search, candidate.trigger, candidate.skymap, case.sample, superevent_id, case.coverage
    )


def _concluded(event: EventSearch, case: EventInputs) -> AnalysisWithTrials:
    analysis = event.analyse_with_tail(case.neutrinos, case.coverage)
    result = replace(analysis.result, warnings=(*analysis.result.warnings, *case.warnings))
    return replace(analysis, result=result)
