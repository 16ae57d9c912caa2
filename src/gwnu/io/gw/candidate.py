"""One GW, from an alert, a map or a superevent id."""

import base64
import json
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gwnu.disk import read_file
from gwnu.io.fields import GRACEDB_ID
from gwnu.io.gw.skymap_reader import read_skymap
from gwnu.io.messages import is_fits, read_messages
from gwnu.io.paths import PathLike
from gwnu.model.errors import InputError, located
from gwnu.model.events import GwAlert, Trigger
from gwnu.model.skymap import SkyMap
from gwnu.model.times import iso
from gwnu.settings.daemon import GraceDbSettings

Gw = PathLike | Mapping[str, Any]

_SAME_MERGER_S = 1.0  # pipelines differ by milliseconds, and people round to the second


@dataclass(frozen=True)
class Candidate:
    """A GW trigger with its map."""

    trigger: Trigger
    skymap: SkyMap
    alert: GwAlert | None  # None for a bare map


@dataclass(frozen=True)
class TriggerOverrides:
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


NO_OVERRIDES = TriggerOverrides()


def read_candidate(
    gw: Gw, gracedb: GraceDbSettings | None, given: TriggerOverrides = NO_OVERRIDES
) -> Candidate:
    with located(gw_label(gw)):
        return candidate_of(gw_bytes(gw, gracedb), gracedb, given)


def gw_label(gw: Gw) -> str:
    """As an error names it."""
    if not isinstance(gw, str | os.PathLike | Mapping):
        raise InputError(f"a GW is a file, an id or an alert's dict, not a {type(gw).__name__}")
    return str(gw.get("superevent_id") or "the alert") if isinstance(gw, Mapping) else str(gw)


def is_id(path: Path) -> bool:
    return bool(GRACEDB_ID.fullmatch(str(path))) and not path.is_file()


def gw_bytes(gw: Gw, gracedb: GraceDbSettings | None) -> bytes:
    """Of a dict, of a file or, given `gracedb`, of the latest alert of a superevent id."""
    if isinstance(gw, Mapping):
        try:
            return json.dumps(dict(gw), default=_as_in_json).encode()
        except (TypeError, ValueError) as error:
            raise InputError(f"is not an alert as JSON or Avro decodes it: {error}") from None
    return fetch(gracedb, str(gw)) if gracedb and is_id(Path(gw)) else read_file(Path(gw))


def _as_in_json(fits: bytes) -> str:
    """A decoded Avro alert holds its map's own bytes."""
    return base64.b64encode(fits).decode()


def candidate_of(
    data: bytes, gracedb: GraceDbSettings | None = None, given: TriggerOverrides = NO_OVERRIDES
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
                skymap, _ = read_skymap(alert.skymap_fits or fetch(gracedb, alert))
            return Candidate(given.complete(trigger), skymap, alert)
    raise InputError("is not one GW alert or sky map")


def fetch(settings: GraceDbSettings | None, wanted: str | GwAlert) -> bytes:
    from gwnu.io.gw.gracedb import GraceDb  # slow to import, and seldom needed

    assert settings is not None
    client = GraceDb(settings.url, settings.timeout_s, authenticate=settings.authenticate)
    with closing(client):
        return client.latest_alert(wanted) if isinstance(wanted, str) else client.skymap(wanted)
