"""Loads the GW candidate of a folder that holds one event's alerts and sky maps."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from gwnu.disk import read_file
from gwnu.io.gw.candidate import TriggerOverrides, parse_candidate
from gwnu.io.gw.file_header import read_gw_header, usable_files
from gwnu.io.gw.p_astro_files import classified_by, with_p_astro_file
from gwnu.io.paths import files_in, resolved_files
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError, located
from gwnu.observation.map_choice import (
    Candidate,
    GwFile,
    best_p_astro_file,
    group_by_event,
    is_retracted,
    newest_alert,
    ranked_maps,
    waveform_warnings,
    with_newest_alert,
    without_mocks,
)
from gwnu.settings.daemon import GraceDbSettings


def read_event_folder(
    folder: Path,
    other_inputs: Iterable[Path],
    gracedb: GraceDbSettings | None,
    overrides: TriggerOverrides,
) -> Candidate:
    """Return the event's best usable map with its newest alert, and warn of each unusable file.

    `other_inputs` are files to ignore, such as neutrino lists. Raise InputError unless the folder
    holds exactly one event, which is not retracted and has a usable map.
    """
    failures: list[str] = []
    with located(folder):
        event = _only_event(_read_headers(folder, other_inputs, overrides, failures), failures)
        newest = newest_alert(event)
        for file in ranked_maps(event):
            # The user's time is checked against the newest alert; an older one may be seconds off.
            for_file = replace(overrides, time_s=None) if file.alert else overrides
            try:
                candidate = parse_candidate(read_file(file.path), gracedb, for_file)
            except InputError as error:
                failures.append(f"{file.path.name}: {error}")
                continue
            candidate = with_newest_alert(candidate, newest)
            candidate = classified_by(best_p_astro_file(event), candidate)
            skipped = (with_code(f"Skipped {failure}.", "file-skipped") for failure in failures)
            return replace(
                candidate,
                trigger=overrides.apply(candidate.trigger),
                warnings=(*candidate.warnings, *waveform_warnings(file, event), *skipped),
            )
        raise InputError(f"holds no usable map; {failures[-1]}", code="no-usable-gw")


def _read_headers(
    folder: Path, other_inputs: Iterable[Path], overrides: TriggerOverrides, failures: list[str]
) -> list[GwFile]:
    """Return the folder's alerts and maps, and add the cause to `failures` for any other file."""
    ignored = resolved_files(other_inputs)
    files = []
    unread = {}
    for path in files_in([folder]):
        if path.resolve() in ignored:
            continue
        try:
            file = with_p_astro_file(read_gw_header(path, read_file(path)), ignored)
        except InputError as error:
            unread[path] = str(error)
            continue
        if file.alert or file.time_s:
            files.append(file)
        elif overrides.time_s:
            files.append(replace(file, time_s=overrides.time_s))
        else:
            unread[path] = "its header gives no time; give the time with --time"
    files, unusable = usable_files(files, unread)
    failures += (f"{path.name}: {cause}" for path, cause in unusable.items())
    return files


def _only_event(files: list[GwFile], failures: list[str]) -> list[GwFile]:
    """Return the files of the one event among these, leaving out mocks if a real event is there."""
    events = group_by_event(without_mocks(files))
    if not events:
        cause = f"; {failures[0]}" if failures else ""
        raise InputError(f"holds no usable map or alert{cause}", code="no-usable-gw")
    if len(events) > 1:
        raise InputError(
            f"holds {len(events)} events; score one, or give the folder to `gwnu catalogue`",
            code="several-events",
        )
    if is_retracted(events[0]):
        raise InputError(
            "its event is retracted, so there is nothing to score", code="gw-retracted"
        )
    return events[0]
