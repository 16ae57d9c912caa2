"""`gwnu store`: what an operator does with the daemon's store. It may be running."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gwnu.cli.common import Config
from gwnu.model.errors import InputError

if TYPE_CHECKING:
    from gwnu.service.store import Store

app = typer.Typer(help="See and mend what the daemon has kept.", no_args_is_help=True)


def _open(config: Path | None) -> "Store":
    from gwnu.config import load_settings
    from gwnu.service.store import FILE_NAME, Store

    settings = load_settings(config)
    if not (settings.state_dir / FILE_NAME).exists():
        raise InputError(f"{settings.state_dir}: holds no store; give the daemon's --config")
    return Store(settings.state_dir)


@app.command()
def problems(config: Config = None) -> None:
    """List parked notices, searches set aside, and rejected inputs."""
    store = _open(config)
    lines = [
        *(
            f"parked: notice {row['id']} for {row['sink']}: {row['error']}"
            for row in store.outbox.unsent()
            if row["state"] == "parked"
        ),
        *(f"set aside: {s.event} ({s.sample}): {s.error}" for s in store.series.set_aside()),
        *(
            f"set aside: {a.event} {a.kind}, input {a.input}: {a.error}"
            for a in store.events.unusable()
        ),
        *(
            f"rejected: input {row['id']}, {row['origin']}: {row['error']}"
            for row in store.inputs.with_state("rejected")
        ),
    ]
    for line in lines or ["Nothing is parked, set aside or rejected."]:
        print(line if line.isprintable() else ascii(line))


@app.command()
def show(
    number: Annotated[int, typer.Argument(help="As logs give it, under kept_as.", max=2**62)],
    config: Config = None,
) -> None:
    """Write an input to standard output, as it arrived."""
    if (data := _open(config).inputs.data(number)) is None:
        raise InputError(f"there is no input {number}")
    sys.stdout.buffer.write(data)


@app.command()
def resend(
    notice: Annotated[str | None, typer.Argument(help="A notice's id; by default, all.")] = None,
    config: Config = None,
) -> None:
    """Queue parked notices again. An event's later notices follow, so its newest comes last."""
    store = _open(config)
    with store.db.transaction():
        unsent = store.outbox.unsent()
        parked = [row for row in unsent if row["state"] == "parked" and notice in (None, row["id"])]
        for row in parked:
            store.outbox.resend(row)
    if notice and not parked:
        raise InputError(f"notice {notice} is not parked")
    print(f"Queued again: {len(parked)}.")


@app.command()
def retry(config: Config = None) -> None:
    """Try again all that was set aside or rejected: after an upgrade, say."""
    from gwnu.service.store import RETRY_ASKED

    _open(config).db.set_fact(RETRY_ASKED, True)
    print("The daemon will try again at once, or when it next starts.")


@app.command()
def backup(
    path: Annotated[Path, typer.Argument(help="A new file.")], config: Config = None
) -> None:
    """Write a consistent copy of the store."""
    import sqlite3

    try:
        _open(config).db.back_up(path)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be written: {error}") from None
    print(f"Wrote {path}.")
