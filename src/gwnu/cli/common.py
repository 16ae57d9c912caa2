"""Options and small parts that several commands share."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gwnu.model.errors import InputError

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file of settings.")]
Trials = Annotated[
    int | None, typer.Option(metavar="N", help="Weighted background trials for each map.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seeds the trials.")]


def save(path: Path, data: bytes) -> None:
    from gwnu.files import write_atomically

    try:
        write_atomically(path, data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


@contextmanager
def stop_signal() -> Iterator[threading.Event]:
    """An event that SIGTERM or Ctrl-C sets."""
    stop, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)

    def handle(*_: object) -> None:
        # From a thread: the interrupted one may hold the event's lock.
        threading.Thread(target=stop.set).start()

    before = [signal.signal(number, handle) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
