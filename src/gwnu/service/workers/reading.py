"""Turns a stored input into messages for the engine, or rejects it."""

import sqlite3
from dataclasses import replace

from gwnu.formats.messages import read_messages
from gwnu.model.errors import InputError
from gwnu.model.events import Heartbeat
from gwnu.model.times import iso
from gwnu.service.engine import Receipt
from gwnu.service.logs import log
from gwnu.service.workers.base import Context

_MOST_ATTEMPTS = 5


def read_input(context: Context, input_id: int, source: str, origin: str, data: bytes) -> None:
    store, now_s = context.store, max(context.clock.now(), context.clock.steady())
    try:
        messages = read_messages(data)
        if source in context.settings.test_sources:
            messages = [replace(m, test=True) for m in messages if not isinstance(m, Heartbeat)]
        with store.db.transaction():
            receipt = context.engine.receive(messages, input_id, now_s)
            test = bool(messages) and all(getattr(m, "test", False) for m in messages)
            store.inputs.mark_read(input_id, test=test)
            if receipt.errors:
                cause = f"{len(receipt.errors)} of its neutrinos left out: {receipt.errors[0]}"
                reject(context, input_id, origin, cause)
    except sqlite3.OperationalError:
        raise  # the store's fault, not the input's
    except InputError as error:
        reject(context, input_id, origin, str(error))
    except Exception as error:
        reject(context, input_id, origin, f"reading it failed: {error!r}", error)
    else:
        context.wake("scorer", "sink", "gracedb")
        _log(receipt, origin)


def read_leftovers(context: Context) -> None:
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
    for alert, outcome in receipt.alerts:
        trigger = alert.trigger
        (log.warning if outcome == "has no map" else log.info)(
            "alert",
            superevent=alert.superevent_id,
            type=alert.kind.value,
            gw_time=trigger and iso(trigger.time_s),
            significant=trigger and trigger.significant,
            outcome=outcome,
        )
    if not receipt.alerts:
        near = " ".join(sorted(receipt.in_windows)[:5]) or None
        (log.info if near or receipt.neutrinos > 1 else log.debug)(
            "neutrinos", new=receipt.neutrinos, in_window_of=near, origin=origin
        )
