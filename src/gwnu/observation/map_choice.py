"""Groups alerts and sky maps into events, and ranks the maps of one event."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from gwnu.model.events import GwAlert

SAME_EVENT_S = 2.0  # files whose times differ by no more than this belong to one event
# File names that mark the best maps: from a published catalogue, then from parameter estimation.
_PREFERRED_NAMES = re.compile("publication|gwtc", re.I), re.compile("bilby|lalinference", re.I)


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


def map_preference(file: GwFile) -> tuple[object, ...]:
    """Return a sort key that is largest for the best map of an event.

    In order of priority, it prefers a file that has a map, a published map, a map from parameter
    estimation, the newest alert, a multi-order map, and the last path in natural order.
    """
    name = file.path.name
    preferred = [not file.alert and bool(pattern.search(name)) for pattern in _PREFERRED_NAMES]
    created_s = file.alert.created_s if file.alert else 0
    # Numbers are padded so that version 10 sorts after version 9.
    padded_path = re.sub(r"\d+", lambda number: number[0].zfill(12), str(file.path))
    return file.has_map, preferred, created_s, "multiorder" in name, padded_path
