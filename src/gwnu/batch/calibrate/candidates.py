"""Chooses what to calibrate on: one map for each event."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gwnu.disk import read_file
from gwnu.io.gw.file_header import read_gw_header
from gwnu.io.paths import files_in
from gwnu.model.errors import InputError
from gwnu.model.result import Population
from gwnu.observation.map_choice import GwFile, group_by_event, is_retracted
from gwnu.search.significance.population import population_of


class SimulatedTrigger(NamedTuple):
    number: int
    total: int


@dataclass(frozen=True)
class CalibrationCandidate:
    source: Path | SimulatedTrigger
    population: Population | None = None  # only an alert says


def simulated_candidates(count: int) -> list[CalibrationCandidate]:
    return [CalibrationCandidate(SimulatedTrigger(number, count)) for number in range(count)]


def one_per_event(
    paths: Iterable[Path], skip: Callable[[Path, str], None]
) -> list[CalibrationCandidate]:
    """An event's newest alert or, failing that, the last by name of its maps, multi-order first."""
    found = []
    for path in files_in(paths):
        try:
            each = read_gw_header(path, read_file(path))
            if each.is_mock:
                raise InputError("is a mock or a test")
            if not each.alert and each.time_s is None:
                raise InputError("its header gives no time")
            if each.time_s and not each.has_map:
                raise InputError("the alert holds no sky map")
            found.append(each)
        except InputError as error:
            skip(path, str(error))
    best = (max(event, key=_rank) for event in group_by_event(found) if not is_retracted(event))
    return [CalibrationCandidate(each.path, _population(each)) for each in best]


def _rank(found: GwFile) -> tuple[float, bool, str]:
    created_s = found.alert.created_s if found.alert else 0
    return created_s, not found.alert and "multiorder" in found.path.name, str(found.path)


def _population(found: GwFile) -> Population | None:
    return population_of(found.alert.trigger) if found.alert and found.alert.trigger else None
