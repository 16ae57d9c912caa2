"""Options and small parts that several commands share."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gwnu.model.errors import InputError

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file of settings.")]
Trials = Annotated[
    int | None, typer.Option(metavar="N", help="Weighted background trials for each map.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seeds the trials.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=MEANING",
        help="Say what a column of neutrinos is, as Emu=energy_tev, ra=ra_rad or t2=ignore. "
        "May be repeated.",
    ),
]
Uptime = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A list of good runs, or DETECTOR=FILE. May be repeated."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Local processes; one a core by default.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
]


def declared_columns(options: list[str] | None) -> dict[str, str]:
    pairs = [option.rpartition("=") for option in options or []]
    for name, _, meaning in pairs:
        if not (name and meaning):
            raise InputError(f"--column {name or meaning}: write NAME=MEANING, as Emu=energy_tev")
    return {name: meaning for name, _, meaning in pairs}


def warn(text: str) -> None:
    typer.echo(f"gwnu: warning: {text if text.isprintable() else ascii(text)}", err=True)


def stop_signal() -> AbstractContextManager[threading.Event]:
    """An event that SIGTERM or Ctrl-C sets."""
    return _set_by(signal.SIGINT, signal.SIGTERM)


def reload_signal() -> AbstractContextManager[threading.Event]:
    return _set_by(signal.SIGHUP)


@contextmanager
def _set_by(*numbers: int) -> Iterator[threading.Event]:
    event = threading.Event()

    def handle(*_: object) -> None:
        # From a thread: the interrupted one may hold the event's lock.
        threading.Thread(target=event.set).start()

    before = [signal.signal(number, handle) for number in numbers]
    try:
        yield event
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
