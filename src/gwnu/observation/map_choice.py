"""Groups alerts and sky maps into events, and ranks the maps of one event."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from gwnu.model.events import GwAlert

SAME_EVENT_S = 2.0
# By their file names: maps of a published catalogue, and then of any parameter estimation.
_BETTER = re.compile("publication|gwtc", re.I), re.compile("bilby|lalinference", re.I)


@dataclass(frozen=True)
class GwFile:
    """An alert or a map, of which only the header has been read."""

    path: Path  # or, for what is in no file, its name
    time_s: float | None  # None in a retraction, and in a map that does not say
    alert: GwAlert | None = None  # without its map
    has_map: bool = True
    data: bytes | None = None  # only of what is in no file

    @property
    def is_mock(self) -> bool:
        return bool(self.alert and self.alert.test)


def group_by_event(found: Iterable[GwFile]) -> list[list[GwFile]]:
    """In order of time. An event's alerts share an id, and its maps about a time."""
    events: list[list[GwFile]] = []
    by_id: dict[str | None, list[GwFile]] = {}
    latest: list[GwFile] = []
    for each in sorted(found, key=lambda each: (each.time_s is None, each.time_s, each.path)):
        name = each.alert.superevent_id if each.alert else None
        near = latest and each.time_s and each.time_s - (latest[-1].time_s or 0) <= SAME_EVENT_S
        if name and name in by_id:
            latest = by_id[name]
        elif not near:
            events.append(latest := [])
        latest.append(each)
        by_id[name] = latest
    return events


def is_retracted(event: Iterable[GwFile]) -> bool:
    return any(each.alert and not each.alert.trigger for each in event)


def map_preference(found: GwFile) -> tuple[object, ...]:
    name, alert = found.path.name, found.alert
    better = [not alert and bool(pattern.search(name)) for pattern in _BETTER]
    # So that version 10 follows version 9.
    by_name = re.sub(r"\d+", lambda number: number[0].zfill(12), str(found.path))
    return found.has_map, better, alert.created_s if alert else 0, "multiorder" in name, by_name
