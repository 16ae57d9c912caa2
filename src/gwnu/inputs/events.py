"""Many alerts and maps, sorted into the events that they are of."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from gwnu.formats.messages import is_fits, read_messages
from gwnu.formats.skymaps.reader import read_map_header
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert

SAME_EVENT_S = 2.0


class NotAGwError(InputError):
    """It can be read, but is something else."""


@dataclass(frozen=True)
class Found:
    """An alert or a map, of which only the header has been read."""

    path: Path  # or, for what is in no file, its name
    time_s: float | None  # None in a retraction, and in a map that does not say
    alert: GwAlert | None = None  # without its map
    has_map: bool = True
    data: bytes | None = None  # only of what is in no file


def glance_at(path: Path, data: bytes) -> Found:
    if is_fits(data):
        return Found(path, read_map_header(data).time_s)
    match read_messages(data):
        case [GwAlert(test=True)]:
            raise InputError("is a mock or a test")
        case [GwAlert() as alert]:
            time_s = alert.trigger.time_s if alert.trigger else None
            return Found(path, time_s, replace(alert, skymap_fits=None), bool(alert.skymap_fits))
    raise NotAGwError("is not one GW alert or sky map")


def by_event(found: Iterable[Found]) -> list[list[Found]]:
    """In order of time. An event's alerts share an id, and its maps about a time."""
    events: list[list[Found]] = []
    by_id: dict[str | None, list[Found]] = {}
    latest: list[Found] = []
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


def is_retracted(event: Iterable[Found]) -> bool:
    return any(each.alert and not each.alert.trigger for each in event)
