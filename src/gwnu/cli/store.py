"""`gwnu store`: what an operator does with the daemon's store. It may be running."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gwnu.cli.common import Config
from gwnu.disk import save
from gwnu.model.errors import InputError

if TYPE_CHECKING:
    import sqlite3

    from gwnu.service.store import Store

app = typer.Typer(help="See and mend what the daemon has kept.", no_args_is_help=True)


NoticeId = Annotated[str | None, typer.Argument(metavar="[ID]", help="A notice's id.")]
OfSink = Annotated[str | None, typer.Option("--sink", metavar="NAME", help="Only this sink's.")]


class Exportable(StrEnum):
    RESULTS = "results"
    NEUTRINOS = "neutrinos"


def open_store(config: Path | None) -> "Store":
    """Open the store of the daemon that runs with `config`, without reading any secret."""
    from gwnu.service.store.access import find_state_dir, open_existing

    return open_existing(find_state_dir(config))


def _held_up(store: "Store") -> list[tuple["sqlite3.Row", str]]:
    """Deliveries that will not happen by themselves, each with the reason."""
    configured = store.sinks.configured()
    return [
        (row, row["error"] if row["sink"] in configured else "the sink is not in the settings")
        for row in store.outbox.unsent()
        if row["state"] == "parked" or row["sink"] not in configured
    ]


def _chosen(store: "Store", notice: str | None, sink: str | None) -> list["sqlite3.Row"]:
    """A notice that is named may also be one that is still being tried."""
    if not (notice or sink):
        raise InputError("give a notice's id, or --sink for all that is held up there")
    rows = store.outbox.unsent() if notice else [row for row, _ in _held_up(store)]
    if chosen := [r for r in rows if notice in (None, r["id"]) and sink in (None, r["sink"])]:
        return chosen
    what = f"notice {notice} is not" if notice else "nothing is"
    raise InputError(f"{what} held up" + (f" for {sink}" if sink else ""))


def _print(lines: list[str]) -> None:
    for line in lines:
        print(line if line.isprintable() else ascii(line))


@app.command()
def problems(config: Config = None) -> None:
    """List parked and stranded notices, searches set aside, and rejected inputs."""
    store = open_store(config)
    lines = [
        *(
            f"{'parked' if row['state'] == 'parked' else 'stranded'}: "
            f"notice {row['id']} for {row['sink']}: {why}"
            for row, why in _held_up(store)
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
    _print(lines or ["Nothing is parked, set aside or rejected."])


@app.command()
def sent(
    event: Annotated[str | None, typer.Argument(help="Only this superevent's.")] = None,
    sink: OfSink = None,
    last: Annotated[int, typer.Option(metavar="N", min=1, max=2**31, help="How many.")] = 50,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    config: Config = None,
) -> None:
    """List the notices that sinks have taken, oldest first."""
    from gwnu.model.times import iso

    lines = []
    for row in open_store(config).outbox.sent(sink, event, last):
        notice, when = json.loads(row["body"]), row["sent_s"] and iso(row["sent_s"])
        stage = "final" if notice["final"] else "provisional"
        lines.append(
            json.dumps({"sent": when, "sink": row["sink"], "notice": notice})
            if as_json
            else f"{when or notice['alert_datetime']}  {row['sink']}  {notice['id']}  "
            f"{notice['alert_type']}, {stage}, {notice['n_events_coincident']} coincident"
        )
    _print(lines if lines or as_json else ["Nothing has been sent."])


@app.command()
def export(
    what: Annotated[Exportable, typer.Argument(help="The latest results, or the neutrinos.")],
    path: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A .csv or .xlsx; or standard output.")
    ] = None,
    config: Config = None,
) -> None:
    """Write a table. Only its owner can read the file, since tracks are confidential."""
    from gwnu.io.tables.writers import write_csv, write_xlsx
    from gwnu.service.store import exports

    write = {".csv": write_csv, ".xlsx": write_xlsx}.get(path.suffix.lower() if path else ".csv")
    if write is None:
        raise InputError(f"{path}: should end in .csv or .xlsx")
    if what is Exportable.RESULTS:
        data = write(exports.RESULT_NAMES, exports.result_rows(open_store(config)))
    else:
        data = write(exports.NEUTRINO_NAMES, exports.neutrino_rows(open_store(config)))
    if path:
        save(path, data, private=True)
    else:
        sys.stdout.buffer.write(data)


@app.command()
def show(
    number: Annotated[int, typer.Argument(help="As logs give it, under kept_as.", max=2**62)],
    config: Config = None,
) -> None:
    """Write an input to standard output, as it arrived."""
    if (data := open_store(config).inputs.data(number)) is None:
        raise InputError(f"there is no input {number}")
    sys.stdout.buffer.write(data)


@app.command()
def resend(
    notice: Annotated[str | None, typer.Argument(help="A notice's id; by default, all.")] = None,
    config: Config = None,
) -> None:
    """Queue parked notices again. Their series' later notices follow, so the newest comes last."""
    store = open_store(config)
    with store.db.transaction():
        unsent = store.outbox.unsent()
        parked = [row for row in unsent if row["state"] == "parked" and notice in (None, row["id"])]
        for row in parked:
            store.outbox.resend(row["number"], row["sink"])
    if notice and not parked:
        raise InputError(f"notice {notice} is not parked")
    print(f"Queued again: {len(parked)}.")


@app.command()
def discard(notice: NoticeId = None, sink: OfSink = None, config: Config = None) -> None:
    """Give up a notice that has not been delivered, or all that is held up for one sink."""
    store = open_store(config)
    with store.db.transaction():
        for row in (chosen := _chosen(store, notice, sink)):
            store.outbox.discard(row["number"], row["sink"], "by the operator")
    print(f"Discarded: {len(chosen)}.")


@app.command()
def move(
    to: Annotated[str, typer.Option(metavar="NAME", help="The sink that gets them.")],
    notice: NoticeId = None,
    sink: OfSink = None,
    config: Config = None,
) -> None:
    """Hand such notices to another sink, which then follows their series to the end."""
    store = open_store(config)
    with store.db.transaction():
        if to not in (known := store.sinks.configured()):
            raise InputError(f"the daemon has no sink {to}, only {', '.join(sorted(known))}")
        for row in (chosen := _chosen(store, notice, sink)):
            store.outbox.discard(row["number"], row["sink"], f"moved to {to}")
            store.outbox.resend(row["number"], to)
    print(f"Moved to {to}: {len(chosen)}.")


@app.command()
def retry(config: Config = None) -> None:
    """Try again all that was set aside or rejected: after an upgrade, say."""
    from gwnu.service.store import RETRY_ASKED

    open_store(config).db.set_fact(RETRY_ASKED, True)
    print("The daemon will try again at once, or when it next starts.")


@app.command()
def backup(
    path: Annotated[Path, typer.Argument(help="A new file.")], config: Config = None
) -> None:
    """Write a consistent copy of the store, which only its owner can read."""
    import sqlite3

    try:
        open_store(config).db.back_up(path)
    except (sqlite3.Error, OSError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be written: {cause}") from None
    print(f"Wrote {path}.")
