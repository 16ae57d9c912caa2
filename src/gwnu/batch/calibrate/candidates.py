"""Chooses the GW candidates to calibrate on: one sky map for each event."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gwnu.disk import read_file
from gwnu.io.gw.file_header import read_gw_header
from gwnu.io.paths import files_in
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert
from gwnu.model.result import Population
from gwnu.observation.map_choice import (
    GwFile,
    group_by_event,
    is_retracted,
    newest_alert,
    ranked_maps,
)
from gwnu.search.significance.population import population_of


class SimulatedTrigger(NamedTuple):
    """A trigger that a worker will simulate: index `number`, from 0, in a set of `total`."""

    number: int
    total: int


@dataclass(frozen=True)
class CalibrationCandidate:
    """One GW event to calibrate on: a file with an alert or a map, or a simulated trigger."""

    source: Path | SimulatedTrigger
    population: Population | None = None  # None unless the source is an alert


def simulated_candidates(count: int) -> list[CalibrationCandidate]:
    """Return `count` candidates that stand for a simulated population of triggers."""
    return [CalibrationCandidate(SimulatedTrigger(number, count)) for number in range(count)]


def one_per_event(
    paths: Iterable[Path], skip: Callable[[Path, str], None]
) -> list[CalibrationCandidate]:
    """Return one candidate for each event in these files and folders that was not retracted.

    The candidate is the event's best map, as in a search, with the population of its newest alert.
    `skip` is called with each unusable file and the reason.
    """
    gw_files = []
    for path in files_in(paths):
        try:
            gw_file = read_gw_header(path, read_file(path))
            _check_usable(gw_file)
            gw_files.append(gw_file)
        except InputError as error:
            skip(path, str(error))
    events = [event for event in group_by_event(gw_files) if not is_retracted(event)]
    candidates = []
    for event in events:
        best = ranked_maps(event)[0]
        if best.has_map:
            candidates.append(CalibrationCandidate(best.path, _population(newest_alert(event))))
        else:
            skip(best.path, "the alert holds no sky map")
    return candidates


def _check_usable(gw_file: GwFile) -> None:
    """Raise InputError if the file is a mock, or a map without a time."""
    if gw_file.is_mock:
        raise InputError("is a mock or a test", code="mock-event")
    if not gw_file.alert and gw_file.time_s is None:
        raise InputError("its header gives no time", code="missing-gw-time")


def _population(alert: GwAlert | None) -> Population | None:
    """Return the population of an alert, or None for an event that has only bare maps."""
    return population_of(alert.trigger) if alert and alert.trigger else None
