"""Files of alerts, maps and neutrinos, as the commands take them."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from gwnu.files import read_file
from gwnu.formats.fields import GRACEDB_ID
from gwnu.formats.limits import MAX_MESSAGE_BYTES
from gwnu.formats.messages import is_fits, read_messages
from gwnu.formats.neutrinos.dialect import Dialect
from gwnu.formats.skymaps.reader import read_skymap
from gwnu.model.errors import InputError, located
from gwnu.model.events import GwAlert, Message, Neutrino, Record, TrackList, Trigger
from gwnu.model.identity import check_ids, distinct
from gwnu.model.settings import GraceDbSettings
from gwnu.model.skymap import SkyMap
from gwnu.model.times import iso

_SAME_MERGER_S = 1.0  # pipelines differ by milliseconds, and people round to the second


@dataclass(frozen=True)
class Candidate:
    """A GW trigger with its map."""

    trigger: Trigger
    skymap: SkyMap
    alert: GwAlert | None  # None for a bare map


@dataclass(frozen=True)
class Given:
    """What the user says of a GW whose file may not."""

    time_s: float | None = None
    instruments: tuple[str, ...] = ()

    def complete(self, trigger: Trigger) -> Trigger:
        if self.time_s is not None and abs(self.time_s - trigger.time_s) > _SAME_MERGER_S:
            raise InputError(f"its own time is {iso(trigger.time_s)}, not {iso(self.time_s)}")
        own, said = trigger.instruments, self.instruments
        if own and said and set(own) != set(said):
            raise InputError(f"its own instruments are {','.join(own)}, not {','.join(said)}")
        return replace(trigger, instruments=own or said)


NOTHING = Given()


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


def with_detector(path: Path) -> tuple[str, Path]:
    """`arca=events.csv` says whose tracks a file or folder holds. Any other path says nothing."""
    match = re.fullmatch(r"([A-Za-z][\w-]*)=(.+)", str(path))
    return (match[1], Path(match[2])) if match and not os.path.lexists(path) else ("", path)


def read_input(path: Path) -> bytes:
    return read_file(path, MAX_MESSAGE_BYTES)


def read_candidate(gw: Path, gracedb: GraceDbSettings | None, given: Given = NOTHING) -> Candidate:
    """From a file or, given `gracedb`, from the latest alert of a superevent id."""
    with located(gw):
        by_id = gracedb and GRACEDB_ID.fullmatch(str(gw)) and not gw.is_file()
        return candidate_of(_fetch(gracedb, str(gw)) if by_id else read_input(gw), gracedb, given)


def candidate_of(
    data: bytes, gracedb: GraceDbSettings | None = None, given: Given = NOTHING
) -> Candidate:
    if is_fits(data):
        skymap, header = read_skymap(data)
        if (time_s := header.time_s or given.time_s) is None:
            raise InputError(
                "the header has neither DATE-OBS nor MJD-OBS; give the time with --time"
            )
        trigger = Trigger(time_s, header.instruments, burst=skymap.distmu_mpc is None)
        return Candidate(given.complete(trigger), skymap, None)
    match read_messages(data):
        case [GwAlert(trigger=None) as alert]:
            raise InputError(f"{alert.superevent_id} is retracted, so there is nothing to score")
        case [GwAlert(trigger=Trigger() as trigger) as alert]:
            if alert.skymap_fits is None and gracedb is None:
                raise InputError("the alert holds no sky map")
            with located("sky map"):
                skymap, _ = read_skymap(alert.skymap_fits or _fetch(gracedb, alert))
            return Candidate(given.complete(trigger), skymap, alert)
    raise InputError("is not one GW alert or sky map")


def _fetch(settings: GraceDbSettings | None, wanted: str | GwAlert) -> bytes:
    from gwnu.transport.gracedb import GraceDb  # slow to import, and seldom needed

    assert settings is not None
    client = GraceDb(settings.url, settings.timeout_s, authenticate=settings.authenticate)
    with closing(client):
        return client.latest_alert(wanted) if isinstance(wanted, str) else client.skymap(wanted)


def read_neutrinos(path: Path, dialect: Dialect | None = None) -> list[Neutrino]:
    """A season's events, as a model of the background: only those that share an id are one."""
    with located(path):
        records, lists = sort_neutrinos(read_messages(read_input(path), dialect))
    listed = (neutrino for each in lists for neutrino in each.neutrinos)
    return distinct([*records, *listed], by_id_only=True)


def sort_neutrinos(messages: Sequence[Message]) -> tuple[list[Record], list[TrackList]]:
    """The records, in order, and IceCube's follow-up lists, oldest first."""
    records = [message for message in messages if isinstance(message, Record)]
    lists = [message for message in messages if isinstance(message, TrackList)]
    if len(records) + len(lists) < len(messages):
        raise InputError("holds a GW alert or a heartbeat, where neutrinos are expected")
    check_ids(records)
    return records, sorted(lists, key=lambda each: each.created_s)
