"""Turns a stored input into messages for the engine, or rejects it."""

import json
import sqlite3
from dataclasses import replace

from gwnu.io.messages import read_messages
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError
from gwnu.model.events import Heartbeat, Message, UnreadableRevisionError, notes_of
from gwnu.model.times import iso
from gwnu.service.engine.state_machine import Receipt
from gwnu.service.logs import log
from gwnu.service.workers.base import Context

_MOST_ATTEMPTS = 5


def read_input(context: Context, input_id: int, source: str, origin: str, data: bytes) -> None:
    """Takes it whole, or rejects it."""
    store, now_s = context.store, max(context.clock.now(), context.clock.steady())
    seen = store.db.fact(fact := f"degrees {source}") or "{}"
    columns, registry = context.settings.reader_options(source)
    column_mapping = ColumnMapping(columns, json.loads(seen), registry)

    def receive(messages: list[Message]) -> Receipt:
        if context.settings.is_test(source, origin):
            messages = [replace(m, test=True) for m in messages if not isinstance(m, Heartbeat)]
        with store.db.transaction():
            receipt = context.engine.receive(messages, input_id, now_s)
            test = bool(messages) and all(getattr(m, "test", False) for m in messages)
            store.inputs.mark_read(input_id, test=test)
        return receipt

    try:
        receipt = receive(messages := read_messages(data, column_mapping))
    except sqlite3.OperationalError:
        raise  # the store's fault, not the input's
    except UnreadableRevisionError as error:
        with store.db.transaction():
            receive([error.revision])
            reject(context, input_id, origin, str(error))
    except InputError as error:
        reject(context, input_id, origin, str(error))
    except Exception as error:
        reject(context, input_id, origin, f"reading it failed: {error!r}", error)
    else:
        _log(receipt, origin)
        for note in notes_of(messages):
            if context.warnings.is_due(f"{source} {note}"):  # a stream repeats it with every record
                log.warning("input", source=source, origin=origin, warning=note)
    if (learnt := json.dumps(column_mapping.degrees)) != seen:
        store.db.set_fact(fact, learnt)
    context.wake("scorer", "sink", "gracedb")


def read_unprocessed_inputs(context: Context) -> None:
    """Inputs that were acknowledged but not yet read when the last process ended."""
    inputs = context.store.inputs
    for row in inputs.with_state("new"):
        if inputs.count_attempt(row["id"]) > _MOST_ATTEMPTS:
            reject(context, row["id"], row["origin"], "reading it keeps killing the daemon")
        else:
            read_input(
                context, row["id"], row["source"], row["origin"], inputs.data(row["id"]) or b""
            )


def reject(
    context: Context, input_id: int, origin: str, cause: str, error: Exception | None = None
) -> None:
    context.store.inputs.reject(input_id, context.redact(cause))
    log.error("rejected", origin=origin, error=cause, kept_as=input_id, exc_info=error)


def _log(receipt: Receipt, origin: str) -> None:
    if receipt.repeats:
        ids = ", ".join(receipt.repeats[:5])
        log.warning("repeated neutrinos", count=len(receipt.repeats), ids=ids, origin=origin)
    for alert, outcome in receipt.alerts:
        trigger = alert.trigger
        (log.warning if outcome.needs_warning else log.info)(
            "alert",
            superevent=alert.superevent_id,
            type=alert.kind.value,
            gw_time=trigger and iso(trigger.time_s),
            significant=trigger and trigger.significant,
            outcome=outcome.value,
        )
    if not receipt.alerts:
        near = " ".join(sorted(receipt.in_windows)[:5]) or None
        (log.info if near or receipt.neutrinos > 1 else log.debug)(
            "neutrinos", new=receipt.neutrinos, in_window_of=near, origin=origin
        )
