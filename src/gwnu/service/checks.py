"""Tries each part of a configuration, without taking or publishing anything."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

from gwnu.io.gw.gracedb import GraceDb
from gwnu.io.search_loader import load_search
from gwnu.model.errors import CheckWarning, InputError, TransportError
from gwnu.service.logs import Redactor, quiet_librdkafka
from gwnu.service.store import FILE_NAME
from gwnu.service.store.access import has_store, open_existing, user_name
from gwnu.settings.daemon import GraceDbSettings, Settings
from gwnu.settings.sinks import SinkSettings
from gwnu.settings.sources import SourceSettings
from gwnu.transport.factory import open_sink, open_source


class CheckResult(NamedTuple):
    status: str  # "ok", "warn" or "FAIL"
    part: str
    message: str


def run_checks(settings: Settings) -> Iterator[CheckResult]:
    redact = Redactor(settings)
    quiet_librdkafka()
    checks: dict[str, Callable[[], str]] = {
        "state": partial(_state, settings),
        "search": partial(_search, settings),
        **{f"source {s.name}": partial(_source, settings, s) for s in settings.sources},
        **{f"sink {sink.name}": partial(_sink, sink) for sink in settings.sinks},
        **({"gracedb": partial(_gracedb, settings.gracedb)} if settings.gracedb else {}),
    }
    yield CheckResult("ok", "settings", "valid")
    for part, check in checks.items():
        try:
            yield CheckResult("ok", part, redact(check()))
        except CheckWarning as warning:
            yield CheckResult("warn", part, redact(warning))
        except (InputError, TransportError) as error:
            yield CheckResult("FAIL", part, redact(error))
    for source in settings.sources:
        for words in settings.warnings_about(source):
            yield CheckResult("warn", f"source {source.name}", words)


def _state(settings: Settings) -> str:
    folder = settings.state_dir.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{nearest} is not a folder that this user can write; set state_dir")
    if not has_store(folder):
        return f"a store will be created in {folder}"
    open_existing(folder).db.close()
    # Root can open a backup that it has copied in, but the daemon's user cannot.
    owner, store = folder.stat().st_uid, folder / FILE_NAME
    if owner != 0 and store.stat().st_uid == 0:
        raise CheckWarning(
            f"{store} belongs to root, but its folder to {user_name(owner)}; chown it"
        )
    return f"the store in {folder} opens"


def _search(settings: Settings) -> str:
    search = load_search(settings.search, settings.state_dir)
    if not search.is_calibrated(settings.detectors):
        who = "the daemon will make one" if settings.engine.calibrate else "run gwnu calibrate"
        raise CheckWarning(f"no calibration fits these settings, so far_hz is unknown; {who}")
    seasons = " and ".join(stream.response.name for stream in search.network().streams)
    return f"detector {seasons}, calibrated on {search.tables.basis}" + (
        f", {search.galaxies.key.size:,} galaxies of {search.galaxies.name}"
        if search.galaxies
        else ""
    )


def _source(settings: Settings, source: SourceSettings) -> str:
    with closing(open_source(source, settings.state_dir, "gwnu-check", lambda _: None)) as opened:
        return opened.check()


def _sink(sink: SinkSettings) -> str:
    with closing(open_sink(sink)) as opened:
        return opened.check()


def _gracedb(settings: GraceDbSettings) -> str:
    client = GraceDb(
        settings.url, min(settings.timeout_s, 10), 0, authenticate=settings.authenticate
    )
    with closing(client):
        client.check()
    return f"{settings.url} answers"
