"""Searches each event of a catalogue, wherever the work runs."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gwnu.batch.catalogue.neutrino_lists import NeutrinoLists
from gwnu.batch.catalogue.results import CatalogueEvent
from gwnu.batch.catalogue.selection import CatalogueCandidate, EventSelector
from gwnu.batch.catalogue.task import EventInputs, EventTask, analysis_of, run
from gwnu.batch.jobs.resume import Arrays, path_of, run_resumable
from gwnu.batch.jobs.search_spec import SearchSpec
from gwnu.disk import cache_dir, read_file
from gwnu.io.gw.candidate import fetch
from gwnu.io.notices.result_json import read_result
from gwnu.io.paths import PathLike
from gwnu.io.responses.loading import detector_files
from gwnu.io.search_loader import load_search
from gwnu.model.errors import InputError, located
from gwnu.model.events import Sample
from gwnu.model.result import Analysis, attach_products, coverage_of
from gwnu.observation.duplicates import shared_track
from gwnu.observation.map_choice import GwFile
from gwnu.report import products
from gwnu.report.advice import with_advice
from gwnu.report.progress import ProgressMeter
from gwnu.search.estimators.stacking import EmissionLikelihood
from gwnu.search.search import Search
from gwnu.search.significance.survival import SurvivalFunction
from gwnu.settings.daemon import GraceDbSettings, Settings
from gwnu.settings.search import SearchSettings

EVENTS = "events"  # the folder of their products
_EXCERPT = "The list stops near the window, and is taken for an excerpt that holds all of it."


class ScoredEvent(NamedTuple):
    event: CatalogueEvent
    null_distribution: SurvivalFunction | None
    emission: EmissionLikelihood | None


class _Work(NamedTuple):
    task: EventTask  # without its map
    maps: tuple[GwFile, ...]  # yet to be tried, the best first

    def __str__(self) -> str:
        return self.task.inputs.name


class CatalogueRunner:
    def __init__(
        self, settings: Settings, selection: EventSelector, times_s: Sequence[float], out: Path | None,
        config: PathLike | None,
    ) -> None:  # fmt: skip
        """It reads the files of each season that is needed, to tell of any fault early."""
        self._settings, self._selection, self._out = settings, selection, out
        self._config = config
        self._searches: dict[SearchSettings, Search] = {}
        self._kits: dict[SearchSettings, SearchSpec] = {}
        for season in dict.fromkeys(map(settings.search.at, times_s)):
            self._searches[season] = load_search(season, settings.state_dir)
            self._kits[season] = SearchSpec(season, detector_files(season))

    def search(
        self,
        subjects: Sequence[CatalogueCandidate],
        lists: NeutrinoLists,
        pool: Executor,
        meter: ProgressMeter,
    ) -> list[ScoredEvent]:
        """In order of time."""
        work, scored, keys = [*self._work(subjects, lists)], [], []
        total = len(work)
        with _folder_of_progress(self._out) as saved:
            if any(saved.glob("*.npz")):
                meter.say(f"Resuming, with what still fits of the work in {saved}.")
            while work:
                again: list[_Work] = []
                tasks, work = self._tasks(work, again), again
                for each, key, arrays in run_resumable(run, tasks, pool, saved):
                    keys.append(key)
                    if "bad_map" in arrays:
                        again += self._next_map(each, arrays["bad_map"])
                    elif "fault" in arrays:
                        self._selection.skip(each, arrays["fault"])
                    else:
                        scored.append(self._scored(each, arrays))
                    meter.show("Searching", min(len(keys), total), total)
            for key in keys:
                path_of(saved, key).unlink(missing_ok=True)
        return sorted(scored, key=lambda each: each.event.gw_time)

    def _work(
        self, subjects: Sequence[CatalogueCandidate], lists: NeutrinoLists
    ) -> Iterator[_Work]:
        names = self._settings.search.rates_hz if lists.sample is Sample.TRACKS else lists.detectors
        timelines = [lists.timeline(name) for name in names]
        for subject in subjects:
            season = self._settings.search.at(subject.time_s)
            search, (early_s, late_s) = self._searches[season], season.priors.window_s
            network = search.network(lists.sample, names)
            measure = season.measure_rates and network.selection.is_complete
            window_s = subject.time_s + early_s, subject.time_s + late_s
            verdicts = [
                timeline.coverage(window_s, detector.rate_hz, measure=measure)
                for timeline, detector in zip(timelines, network.detectors, strict=True)
            ]
            heard = tuple(verdict.coverage for verdict in verdicts)
            used = {each.name for each in heard if each.used}
            neutrinos = [each for each in lists.around(subject.time_s) if each.detector in used]
            if not used:
                self._selection.skip(subject.name, coverage_of(heard).reason)
                continue
            if shared := shared_track(neutrinos):
                self._selection.skip(subject.name, f"{shared}; seasons belong under `earlier`")
                continue
            case = EventInputs(
                name=subject.name,
                time_s=subject.time_s,
                alert=subject.alert,
                properties=subject.properties,
                sample=lists.sample,
                neutrinos=tuple(neutrinos),
                coverage=heard,
                warnings=(_EXCERPT,) * any(verdict.is_excerpt for verdict in verdicts),
            )
            reporter = self._settings.reporter if self._out else None
            yield _Work(
                EventTask(case, b"", self._kits[season], search.tables, reporter), subject.maps
            )

    def _tasks(
        self, work: Sequence[_Work], again: list[_Work]
    ) -> Iterator[tuple[_Work, EventTask]]:
        for each in work:
            try:
                yield each, _with_map(each.task, each.maps[0], self._settings.gracedb)
            except InputError as error:
                again += self._next_map(each, error)

    def _next_map(self, work: _Work, cause: object) -> list[_Work]:
        bad, *others = work.maps
        self._selection.skip(*((bad.path, cause) if others else (work, f"{bad.path}: {cause}")))
        return [_Work(work.task, tuple(others))] if others else []

    def _scored(self, work: _Work, arrays: Arrays) -> ScoredEvent:
        case, result = work.task.inputs, read_result(arrays["result"].item().decode())
        event = CatalogueEvent(
            **vars(replace(result, warnings=with_advice(result.warnings, self._config))),
            name=case.name,
            map=str(work.maps[0].path),
            kind=case.properties.kind if case.properties else None,
            p_astro=1 / (1 + result.noise_odds),
            distance_mpc=float(arrays["distance_mpc"]) if "distance_mpc" in arrays else None,
            not_in_limits=str(arrays["not_in_limits"]) if "not_in_limits" in arrays else None,
        )
        found = replace(work.maps[0], path=work.maps[0].path.absolute())
        again = partial(_again, work.task, found, self._settings.gracedb, result.odds)
        attach_products(event, products.ResultProducts(again, case.name))
        if self._out:
            files = {name: arrays[name].tobytes() for name in products.ALL if name in arrays}
            products.write_files(self._out / EVENTS / case.name, files)
        null, emission = SurvivalFunction(*arrays["null"]) if "null" in arrays else None, None
        if not event.not_in_limits:
            emission = EmissionLikelihood(arrays["ln_likelihood"], float(arrays["ln_noise"]))
        return ScoredEvent(event, null, emission)


def _with_map(task: EventTask, found: GwFile, gracedb: GraceDbSettings | None) -> EventTask:
    if found.alert and not found.has_map:
        return replace(task, gw=fetch(gracedb or GraceDbSettings(), found.alert))
    return replace(task, gw=found.data or read_file(found.path))


def _again(
    task: EventTask, found: GwFile, gracedb: GraceDbSettings | None, odds: float
) -> Analysis:
    """Thousands of maps would not fit in memory, so an event's arrays are made when asked for."""
    with located(found.path):
        analysis = analysis_of(_with_map(task, found, gracedb))
        if abs(analysis.result.odds - odds) > 1e-6 * odds:
            raise InputError("has changed since the catalogue was searched")
    return analysis


@contextlib.contextmanager
def _folder_of_progress(out: Path | None) -> Iterator[Path]:
    """Without a cache that can be written, it cannot resume."""
    folder = out / ".partial" if out else cache_dir() / "catalogue"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        with tempfile.TemporaryDirectory() as name:
            yield Path(name)
        return
    yield folder
    if out:
        shutil.rmtree(folder, ignore_errors=True)
