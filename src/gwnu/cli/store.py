"""`gwnu store`: the operator's commands for the store. They also work while the daemon runs."""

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

app = typer.Typer(help="Inspect and repair the daemon's store.", no_args_is_help=True)


NoticeId = Annotated[str | None, typer.Argument(metavar="[ID]", help="A notice's id.")]
SinkOption = Annotated[
    str | None, typer.Option("--sink", metavar="NAME", help="Only the notices for this sink.")
]


class Exportable(StrEnum):
    """The tables that `gwnu store export` can write."""

    RESULTS = "results"
    NEUTRINOS = "neutrinos"


def open_store(config: Path | None) -> "Store":
    """Open the store of the daemon that runs with `config`, without reading any secret."""
    from gwnu.service.store.access import find_state_dir, open_existing

    return open_existing(find_state_dir(config))


def _blocked_deliveries(store: "Store") -> list[tuple["sqlite3.Row", str]]:
    """Return the deliveries that need the operator, each with the reason.

    A delivery is one notice for one sink. It is parked if its sink refused it, and stranded if its
    sink is no longer configured.
    """
    configured = store.sinks.configured()
    return [
        (row, row["error"] if row["sink"] in configured else "the sink is not in the settings")
        for row in store.outbox.unsent()
        if row["state"] == "parked" or row["sink"] not in configured
    ]


def _select_deliveries(store: "Store", notice: str | None, sink: str | None) -> list["sqlite3.Row"]:
    """Return the deliveries that the operator names by notice id, by sink, or by both.

    A sink alone selects only its parked and stranded deliveries. An id selects all of that
    notice's unsent deliveries, including any that the daemon is still trying to send.
    """
    if not (notice or sink):
        raise InputError(
            "give a notice's id, or --sink for all of a sink's parked and stranded notices",
            code="missing-option",
        )
    rows = store.outbox.unsent() if notice else [row for row, _ in _blocked_deliveries(store)]
    selected = [row for row in rows if notice in (None, row["id"]) and sink in (None, row["sink"])]
    if not selected:
        message = f"notice {notice} is not held up" if notice else "nothing is held up"
        if sink:
            message += f" for {sink}"
        raise InputError(message, code="nothing-held-up")
    return selected


def _refuse_crossing(store: "Store", delivery: "sqlite3.Row", sink: str) -> None:
    """Raise an InputError if a real notice would go to a test sink, or a test to a real sink."""
    from gwnu.service.delivery.dispatch import crossing_error

    if error := crossing_error(store, delivery["number"], store.sinks.takes_tests(sink)):
        raise InputError(f"notice {delivery['id']} cannot go to {sink}: {error}", code=error.code)


def print_lines(lines: list[str]) -> None:
    """Print the lines, escaping any control characters that came from an input."""
    for line in lines:
        print(line if line.isprintable() else ascii(line))


@app.command()
def problems(config: Config = None) -> None:
    """List undelivered notices, failed searches and rejected inputs.

    A notice is "parked" if its sink refused it, and "stranded" if its sink is no longer in the
    settings. A search or map that could not be scored is "set aside".
    """
    store = open_store(config)
    lines = []
    for row, reason in _blocked_deliveries(store):
        state = "parked" if row["state"] == "parked" else "stranded"
        lines.append(f"{state}: notice {row['id']} for {row['sink']}: {reason}")
    for series in store.series.set_aside_series():
        lines.append(f"set aside: {series.event} ({series.sample}): {series.error}")
    for alert in store.events.unusable():
        lines.append(f"set aside: {alert.event} {alert.kind}, input {alert.input}: {alert.error}")
    for row in store.inputs.with_state("rejected"):
        lines.append(f"rejected: input {row['id']}, {row['origin']}: {row['error']}")
    print_lines(lines or ["Nothing is parked, set aside or rejected."])


@app.command()
def sent(
    event: Annotated[
        str | None, typer.Argument(help="Only the notices of this superevent.")
    ] = None,
    sink: SinkOption = None,
    last: Annotated[
        int, typer.Option(metavar="N", min=1, max=2**31, help="List the latest N.")
    ] = 50,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    config: Config = None,
) -> None:
    """List the notices that were delivered, oldest first."""
    from gwnu.model.times import iso

    lines = []
    for row in open_store(config).outbox.sent(sink, event, last):
        notice = json.loads(row["body"])
        sent_at = iso(row["sent_s"]) if row["sent_s"] else None
        if as_json:
            lines.append(json.dumps({"sent": sent_at, "sink": row["sink"], "notice": notice}))
            continue
        stage = "final" if notice["final"] else "provisional"
        lines.append(
            f"{sent_at or notice['alert_datetime']}  {row['sink']}  {notice['id']}  "
            f"{notice['alert_type']}, {stage}, {notice['n_events_coincident']} coincident"
        )
    print_lines(lines if lines or as_json else ["Nothing has been sent."])


@app.command()
def export(
    what: Annotated[Exportable, typer.Argument(help="The latest results, or the neutrinos.")],
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A .csv or .xlsx file; by default CSV on standard output."
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Export the results or the neutrinos as a table.

    Only its owner can read the file, because tracks are confidential.
    """
    from gwnu.io.tables.writers import write_csv, write_xlsx
    from gwnu.service.store import exports

    write = {".csv": write_csv, ".xlsx": write_xlsx}.get(path.suffix.lower() if path else ".csv")
    if write is None:
        raise InputError(f"{path}: should end in .csv or .xlsx", code="format-unknown")
    if what is Exportable.RESULTS:
        data = write(exports.RESULT_COLUMNS, exports.result_rows(open_store(config)))
    else:
        data = write(exports.NEUTRINO_COLUMNS, exports.neutrino_rows(open_store(config)))
    if path:
        save(path, data, private=True)
    else:
        sys.stdout.buffer.write(data)


@app.command()
def show(
    number: Annotated[
        int, typer.Argument(help="The input's number, which logs give as kept_as.", max=2**62)
    ],
    config: Config = None,
) -> None:
    """Write a stored input to standard output, exactly as it arrived."""
    if (data := open_store(config).inputs.data(number)) is None:
        raise InputError(f"there is no input {number}", code="input-unknown")
    sys.stdout.buffer.write(data)


@app.command()
def resend(
    notice: Annotated[str | None, typer.Argument(help="A notice's id; by default, all.")] = None,
    config: Config = None,
) -> None:
    """Queue parked notices again.

    Later notices of the same event and sample are sent again too, so that the newest arrives last.
    """
    store = open_store(config)
    with store.db.transaction():
        unsent = store.outbox.unsent()
        parked = [row for row in unsent if row["state"] == "parked" and notice in (None, row["id"])]
        for row in parked:
            if notice:  # Otherwise one such notice would block all. The daemon parks it again.
                _refuse_crossing(store, row, row["sink"])
            store.outbox.resend(row["number"], row["sink"])
    if notice and not parked:
        raise InputError(f"notice {notice} is not parked", code="not-parked")
    print(f"Queued again: {len(parked)}.")


@app.command()
def discard(notice: NoticeId = None, sink: SinkOption = None, config: Config = None) -> None:
    """Give up on an undelivered notice, or on all of a sink's parked and stranded notices."""
    store = open_store(config)
    with store.db.transaction():
        selected = _select_deliveries(store, notice, sink)
        for row in selected:
            store.outbox.discard(row["number"], row["sink"], "by the operator")
    print(f"Discarded: {len(selected)}.")


@app.command()
def move(
    to: Annotated[str, typer.Option(metavar="NAME", help="The sink that receives the notices.")],
    notice: NoticeId = None,
    sink: SinkOption = None,
    config: Config = None,
) -> None:
    """Move an undelivered notice, or a sink's parked and stranded notices, to another sink.

    That sink then also receives all later notices of the same event and sample. Real notices
    cannot be moved to a sink for tests, nor tests to a sink for real events.
    """
    store = open_store(config)
    with store.db.transaction():
        configured = store.sinks.configured()
        if to not in configured:
            raise InputError(
                f"the daemon has no sink {to}, only {', '.join(sorted(configured))}",
                code="sink-unknown",
            )
        selected = _select_deliveries(store, notice, sink)
        for row in selected:
            _refuse_crossing(store, row, to)
            store.outbox.discard(row["number"], row["sink"], f"moved to {to}")
            store.outbox.resend(row["number"], to)
    print(f"Moved to {to}: {len(selected)}.")


@app.command()
def retry(config: Config = None) -> None:
    """Retry the searches that were set aside and the rejected inputs, as after an upgrade."""
    from gwnu.service.store import RETRY_ASKED

    open_store(config).db.set_fact(RETRY_ASKED, True)
    print("The daemon will try again at once, or when it next starts.")


@app.command()
def backup(
    path: Annotated[Path, typer.Argument(help="The file to write, which must not exist yet.")],
    config: Config = None,
) -> None:
    """Write a consistent copy of the store, which only its owner can read."""
    import sqlite3

    try:
        open_store(config).db.back_up(path)
    except (sqlite3.Error, OSError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be written: {cause}", code="file-unwritable") from None
    print(f"Wrote {path}.")
