"""Runs the tasks of a calibration, and averages their shares."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from gwnu.batch.calibrate.candidates import CalibrationCandidate, SimulatedTrigger
from gwnu.batch.calibrate.task import WEIGHTS, CalibrationTask, Contribution, run
from gwnu.batch.jobs.resume import load, run_resumable
from gwnu.batch.jobs.search_spec import SearchSpec
from gwnu.disk import read_file
from gwnu.io.calibration.file import table_named
from gwnu.io.responses.loading import detector_files
from gwnu.model.result import Population
from gwnu.search.significance.population import CalibrationKey, CalibrationTables
from gwnu.search.significance.survival import SurvivalFunction
from gwnu.settings.search import SearchSettings

_ENOUGH_ALERTS = 10  # with this many of its own, a population needs no other maps


def calibrate(
    subjects: Sequence[CalibrationCandidate],
    settings: SearchSettings,
    pool: Executor,
    saved: Path,
    advance: Callable[[], None],
    models: Iterable[str] = (),
) -> CalibrationTables:
    """Of these models, or else of all. Shares in the folder `saved` are not computed again."""
    kit = SearchSpec(settings, detector_files(settings))
    kit.search()  # which fills the workers' cache

    def task(source: Path | SimulatedTrigger) -> CalibrationTask:
        content = read_file(source) if isinstance(source, Path) else source
        return CalibrationTask(content, kit, tuple(sorted(models)))

    keys, sources = {}, [subject.source for subject in subjects]
    for source, key, _ in run_resumable(run, ((each, task(each)) for each in sources), pool, saved):
        keys[source] = key
        advance()
    curves, counts = _average(subjects, (load(saved, keys[source]) for source in sources))
    kind = "events" if isinstance(subjects[0].source, Path) else "simulated triggers"
    basis = f"{len(subjects)} {kind}: " + ", ".join(f"{n} for {name}" for name, n in counts.items())
    return CalibrationTables(curves, basis)


def _average(
    subjects: Sequence[CalibrationCandidate], shares: Iterable[Contribution]
) -> tuple[dict[CalibrationKey, SurvivalFunction], dict[Population, int]]:
    said = [subject.population for subject in subjects]
    exclusive = {
        population for population in Population if said.count(population) >= _ENOUGH_ALERTS
    }
    sums: dict[CalibrationKey, np.ndarray] = {}
    counts: dict[Population, int] = defaultdict(int)
    weights: dict[CalibrationKey, float] = defaultdict(float)
    for subject, arrays in zip(subjects, shares, strict=True):
        of_area, of_distance = arrays.pop(WEIGHTS).tolist()
        share = {table_named(name): array for name, array in arrays.items()}
        for population in Population:
            if population in exclusive and subject.population is not population:
                continue
            tables = [table for table in share if table.population is population]
            counts[population] += bool(tables)
            weight = of_area * (1 if population is Population.BURST else of_distance)
            for table in tables:
                weights[table] += weight
                sums[table] = sums.get(table, 0) + share[table] * [[weight], [weight**2]]
    curves = {
        key: SurvivalFunction.within_valid_range(
            total / weights[key], np.sqrt(variance) / weights[key]
        )
        for key, (total, variance) in sums.items()
    }
    return curves, counts
