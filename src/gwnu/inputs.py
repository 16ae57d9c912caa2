"""Files of alerts, maps and neutrinos, as the commands take them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from gwnu.files import read_file
from gwnu.formats.limits import MAX_MESSAGE_BYTES
from gwnu.formats.messages import is_skymap, read_messages
from gwnu.formats.skymaps.reader import read_skymap
from gwnu.model.errors import InputError, located
from gwnu.model.events import (
    GwAlert,
    Message,
    Neutrino,
    NeutrinoRetraction,
    Sample,
    TrackList,
    Trigger,
    supersedes,
)
from gwnu.model.settings import GraceDbSettings
from gwnu.model.skymap import SkyMap

_SUPEREVENT_ID = re.compile(r"[MT]?S\d{6}[a-z]{1,4}")


@dataclass(frozen=True)
class Candidate:
    """A GW trigger with its map."""

    trigger: Trigger
    skymap: SkyMap
    alert: GwAlert | None  # None for a bare map


def files_in(paths: Iterable[Path]) -> Iterator[Path]:
    """The paths, with each folder replaced by the files below it, less hidden ones."""
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        for below in sorted(path.rglob("*")):
            if below.is_file() and not any(
                p.startswith(".") for p in below.relative_to(path).parts
            ):
                yield below


def read_candidate(gw: Path, gracedb: GraceDbSettings | None) -> Candidate:
    """From a file or, given `gracedb`, from the latest alert of a superevent id."""
    with located(gw):
        if gracedb and _SUPEREVENT_ID.fullmatch(str(gw)) and not gw.is_file():
            return candidate_of(_fetch(gracedb, str(gw)), gracedb)
        return candidate_of(read_file(gw, MAX_MESSAGE_BYTES), gracedb)


def candidate_of(data: bytes, gracedb: GraceDbSettings | None = None) -> Candidate:
    if is_skymap(data):
        skymap, header = read_skymap(data)
        if header.time_s is None:
            raise InputError("the header has neither DATE-OBS nor MJD-OBS, so the time is unknown")
        trigger = Trigger(header.time_s, header.instruments, burst=skymap.distmu_mpc is None)
        return Candidate(trigger, skymap, None)
    match read_messages(data):
        case [GwAlert(trigger=None) as alert]:
            raise InputError(f"{alert.superevent_id} is retracted, so there is nothing to score")
        case [GwAlert(trigger=Trigger() as trigger) as alert]:
            if alert.skymap_fits is None and gracedb is None:
                raise InputError("the alert holds no sky map")
            with located("sky map"):
                skymap, _ = read_skymap(alert.skymap_fits or _fetch(gracedb, alert))
            return Candidate(trigger, skymap, alert)
    raise InputError("is not one GW alert or sky map")


def _fetch(settings: GraceDbSettings | None, wanted: str | GwAlert) -> bytes:
    from gwnu.transport.gracedb import GraceDb  # slow to import, and seldom needed

    assert settings is not None
    client = GraceDb(settings.url, settings.timeout_s, authenticate=settings.authenticate)
    with closing(client):
        return client.latest_alert(wanted) if isinstance(wanted, str) else client.skymap(wanted)


def read_neutrinos(path: Path) -> list[Neutrino]:
    with located(path):
        return latest_neutrinos(read_messages(read_file(path, MAX_MESSAGE_BYTES)))


def latest_neutrinos(messages: Iterable[Message]) -> list[Neutrino]:
    """The newest revision of each neutrino that has not been retracted."""
    latest: dict[tuple[Sample, bool, str], Neutrino] = {}
    retracted, lists = set(), {}
    for message in messages:
        match message:
            case Neutrino():
                key = message.sample, message.test, message.id
                if key not in latest or supersedes(message, latest[key]):
                    latest[key] = message
            case NeutrinoRetraction():
                retracted.add((message.sample, message.test, message.id))
            case TrackList():
                lists[message.superevent_id, message.created_s] = message
            case _:
                raise InputError("holds a GW alert or a heartbeat, where neutrinos are expected")
    newest = {superevent: lists[superevent, created] for superevent, created in sorted(lists)}
    listed = [neutrino for each in newest.values() for neutrino in each.neutrinos]
    return [neutrino for key, neutrino in latest.items() if key not in retracted] + listed
