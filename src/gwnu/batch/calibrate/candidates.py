"""Chooses the GW candidates to calibrate on: one sky map for each event."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gwnu.disk import read_file
from gwnu.io.gw.candidate import parse_candidate
from gwnu.io.gw.file_header import read_gw_header, usable_files
from gwnu.io.gw.p_astro_files import with_p_astro_file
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
    waveform_warnings,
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
    paths: Iterable[Path], skip: Callable[[Path, str], None], warn: Callable[[str], None]
) -> list[CalibrationCandidate]:
    """Return one candidate for each event in these files and folders that was not retracted.

    The candidate is the event's best usable map, as in a search, with the population of its newest
    alert. `skip` is called with each unusable file and the reason, and `warn` with each warning.
    """
    gw_files = []
    unread = {}
    for path in files_in(paths):
        try:
            gw_file = read_gw_header(path, read_file(path))
            _check_usable(gw_file)
            gw_files.append(with_p_astro_file(gw_file))
        except InputError as error:
            unread[path] = str(error)
    gw_files, unusable = usable_files(gw_files, unread)
    for path, cause in unusable.items():
        skip(path, cause)
    candidates = []
    for event in group_by_event(gw_files):
        if is_retracted(event):
            skip(event[0].path, "its event was retracted")
        elif best := _best_usable_map(event, skip):
            candidates.append(CalibrationCandidate(best.path, _population(newest_alert(event))))
            for warning in waveform_warnings(best, event):
                warn(warning)
    return candidates


def _best_usable_map(event: list[GwFile], skip: Callable[[Path, str], None]) -> GwFile | None:
    """Return the first of an event's ranked maps that can be read, and skip those before it."""
    for gw_file in ranked_maps(event):
        try:
            parse_candidate(read_file(gw_file.path))
        except InputError as error:
            skip(gw_file.path, str(error))
        else:
            return gw_file
    return None


def _check_usable(gw_file: GwFile) -> None:
    """Raise InputError if the file is a mock, or a map without a time."""
    if gw_file.is_mock:
        raise InputError("is a mock or a test", code="mock-event")
    if not gw_file.alert and gw_file.time_s is None:
        raise InputError("its header gives no time", code="missing-gw-time")


def _population(alert: GwAlert | None) -> Population | None:
    """Return the population of an alert, or None for an event that has only bare maps."""
    return population_of(alert.trigger) if alert and alert.trigger else None
