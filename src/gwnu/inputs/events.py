"""Many alerts and maps, sorted into the events that they are of."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from gwnu.formats.messages import is_fits, read_messages
from gwnu.formats.neutrinos.header import NO_HEADER
from gwnu.formats.skymaps.reader import read_map_header
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert

SAME_EVENT_S = 2.0
_NOT_A_GW = "is not one GW alert or sky map"
_OLD_JOINT_MAP = "joint.multiorder.fits"  # whose header may not say so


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

    @property
    def is_mock(self) -> bool:
        return bool(self.alert and self.alert.test)


def glance_at(path: Path, data: bytes) -> Found:
    if is_fits(data):
        if (header := read_map_header(data)).is_joint or path.name == _OLD_JOINT_MAP:
            raise InputError("is a joint map of gwnu's, which would count its neutrinos twice")
        return Found(path, header.time_s)
    try:
        messages = read_messages(data)
    except InputError as error:
        if NO_HEADER not in str(error):
            raise
        raise InputError(_NOT_A_GW) from None
    match messages:
        case [GwAlert() as alert]:
            time_s = alert.trigger.time_s if alert.trigger else None
            return Found(path, time_s, replace(alert, skymap_fits=None), bool(alert.skymap_fits))
    raise NotAGwError(_NOT_A_GW)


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
