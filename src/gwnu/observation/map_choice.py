"""Chooses the alert and the sky map with which an event is searched.

The newest alert classifies the event. The map is the best one that is usable, which may be older.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gwnu.model.codes import with_code
from gwnu.model.events import AlertKind, GwAlert, Trigger
from gwnu.model.skymap import SkyMap

SAME_EVENT_S = 2.0  # files whose times differ by no more than this belong to one event
# File names that mark the best maps: from a published catalogue, then from parameter estimation.
_PREFERRED_NAMES = re.compile("publication|gwtc", re.I), re.compile("bilby|lalinference", re.I)
OLDER_MAP = with_code(
    "The newest alert has no usable map, so an older map is used with the newest classification.",
    "older-map",
)


@dataclass(frozen=True)
class Candidate:
    """A GW trigger with its map."""

    trigger: Trigger
    skymap: SkyMap
    alert: GwAlert | None  # the one whose map it is; None for a bare map without any alert
    warnings: tuple[str, ...] = ()

    @property
    def is_mock(self) -> bool:
        """Whether this is a mock or a test. A bare map is taken to be of a real GW."""
        return bool(self.alert and self.alert.test)


@dataclass(frozen=True)
class GwFile:
    """A GW alert or a sky map file, whose map pixels have not been read."""

    path: Path  # only a name, if the data did not come from a file
    time_s: float | None  # None in a retraction, and in a map whose header has no time
    alert: GwAlert | None = None  # without its map
    has_map: bool = True
    data: bytes | None = None  # the contents, only if they did not come from a file

    @property
    def is_mock(self) -> bool:
        """Whether this is a mock or test alert."""
        return bool(self.alert and self.alert.test)


def alert_order(created_s: float, kind: AlertKind) -> tuple[float, int]:
    """Return the sort key of an event's alerts, from oldest to newest.

    Alerts have no revision number, and their times are whole seconds, so the kind breaks ties.
    """
    return created_s, list(AlertKind).index(kind)


def newest_alert(event: Iterable[GwFile]) -> GwAlert | None:
    """Return the newest alert among an event's files, or None if they are all bare maps."""
    alerts = [file.alert for file in event if file.alert]
    return max(alerts, key=lambda alert: alert_order(alert.created_s, alert.kind), default=None)


def is_newer(alert: GwAlert, other: GwAlert) -> bool:
    """Return whether `alert` came after `other`. One alert in two formats is not newer."""
    return alert_order(alert.created_s, alert.kind) > alert_order(other.created_s, other.kind)


def newest_trigger(of_map: Trigger, newest: Trigger) -> Trigger:
    """Return the newest alert's trigger, keeping what describes the map: instruments and burst."""
    return replace(
        newest,
        instruments=of_map.instruments or newest.instruments,
        burst=of_map.burst or newest.burst,
    )


def with_newest_alert(candidate: Candidate, newest: GwAlert | None) -> Candidate:
    """Return the candidate of one map, classified by the newest alert of its event."""
    if newest is None or newest.trigger is None:
        return candidate
    trigger = newest_trigger(candidate.trigger, newest.trigger)
    if candidate.alert is None:  # A bare map, as from a catalogue, has the better time.
        trigger = replace(trigger, time_s=candidate.trigger.time_s)
        return replace(candidate, trigger=trigger, alert=newest)
    if not is_newer(newest, candidate.alert):
        return candidate
    return replace(candidate, trigger=trigger, warnings=(*candidate.warnings, OLDER_MAP))


def ranked_maps(event: Iterable[GwFile]) -> tuple[GwFile, ...]:
    """Return the files in which to look for an event's map, the best first.

    If no file holds a map, that is the newest alert, whose map GraceDB may have.
    """
    files = sorted(event, key=_map_preference, reverse=True)
    return tuple([file for file in files if file.has_map] or files[:1])


def without_mocks(files: Sequence[GwFile]) -> list[GwFile]:
    """Return the files except mock and test alerts, unless there is nothing else."""
    return [file for file in files if not file.is_mock] or list(files)


def group_by_event(files: Iterable[GwFile]) -> list[list[GwFile]]:
    """Group the files into events, in order of time.

    Alerts with the same superevent id belong together. Any other file, even an alert with a new id,
    joins the event of the previous file if their times are within `SAME_EVENT_S`.
    """
    events: list[list[GwFile]] = []
    by_id: dict[str | None, list[GwFile]] = {}
    current: list[GwFile] = []
    for file in sorted(files, key=lambda file: (file.time_s is None, file.time_s, file.path)):
        superevent_id = file.alert.superevent_id if file.alert else None
        if superevent_id and superevent_id in by_id:
            current = by_id[superevent_id]
        elif not (current and _follows_closely(file, current[-1])):
            current = []
            events.append(current)
        current.append(file)
        by_id[superevent_id] = current
    return events


def _follows_closely(file: GwFile, previous: GwFile) -> bool:
    """Return whether a file has a time, at most `SAME_EVENT_S` after the previous file's."""
    if not file.time_s:
        return False
    return file.time_s - (previous.time_s or 0) <= SAME_EVENT_S


def is_retracted(event: Iterable[GwFile]) -> bool:
    """Return whether any of an event's files is a retraction."""
    return any(file.alert and not file.alert.trigger for file in event)


def _map_preference(file: GwFile) -> tuple[object, ...]:
    """Return a sort key that is largest for the best map of an event.

    In order of priority, it prefers a file that has a map, a published map, a map from parameter
    estimation, the newest alert, a multi-order map, and the last path in natural order.
    """
    name = file.path.name
    preferred = [not file.alert and bool(pattern.search(name)) for pattern in _PREFERRED_NAMES]
    age = alert_order(file.alert.created_s, file.alert.kind) if file.alert else (0, 0)
    # Numbers are padded so that version 10 sorts after version 9.
    padded_path = re.sub(r"\d+", lambda number: number[0].zfill(12), str(file.path))
    return file.has_map, preferred, age, "multiorder" in name, padded_path
