"""Parses stored inputs into messages for the engine, and rejects those that cannot be parsed.

An input is one Kafka message or file, as it arrived. It may hold many alerts or neutrinos.
"""

import json
import sqlite3
from dataclasses import replace

from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.tables.options import as_source_advice
from gwnu.model.errors import InputError
from gwnu.model.events import Heartbeat, Message, UnreadableRevisionError, notes_of
from gwnu.model.times import iso
from gwnu.service.confidential import loggable_id
from gwnu.service.engine.outcomes import Receipt
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, error_code

_MAX_ATTEMPTS = 5  # how many times an input that was left unread is tried before it is rejected


def read_input(context: Context, input_id: int, source: str, origin: str, data: bytes) -> None:
    """Parse a stored input and pass all its messages to the engine, or reject the whole input.

    `source` is the source's name, and `origin` says where the input came from, such as a file name.
    If the input is an unreadable revision, the engine is still told of the revision before the
    input is rejected. The workers that may have new work are woken.
    """
    store = context.store
    now_s = max(context.clock.now(), context.clock.steady())
    # What earlier inputs of this source showed about whether its angles are in degrees.
    units_key = f"degrees {source}"
    stored_units = store.db.fact(units_key) or "{}"
    columns, registry = context.settings.reader_options(source)
    column_mapping = ColumnMapping(columns, json.loads(stored_units), registry)

    def receive(messages: list[Message]) -> Receipt:
        """Pass the messages to the engine and mark the input as read, in one transaction."""
        if context.settings.is_test(source, origin):
            messages = [replace(m, test=True) for m in messages if not isinstance(m, Heartbeat)]
        with store.db.transaction():
            receipt = context.engine.receive(messages, input_id, now_s)
            test = bool(messages) and all(getattr(m, "test", False) for m in messages)
            store.inputs.mark_read(input_id, test=test)
        return receipt

    try:
        messages = read_messages(data, column_mapping)
        receipt = receive(messages)
    except sqlite3.OperationalError:
        raise  # the store has failed, which is no reason to reject the input
    except UnreadableRevisionError as error:
        with store.db.transaction():
            receive([error.revision])
            reject(context, input_id, origin, as_source_advice(str(error)), error.code)
    except InputError as error:
        reject(context, input_id, origin, as_source_advice(str(error)), error.code)
    except Exception as error:
        reject(context, input_id, origin, f"reading it failed: {error!r}", error_code(error), error)
    else:
        _log_receipt(receipt, origin)
        for note in notes_of(messages):
            # A stream would repeat the same warning with every record.
            if context.warning_throttle.is_due(f"{source} {note}"):
                log.warning("input", source=source, origin=origin, warning=note)
    units = json.dumps(column_mapping.degrees)
    if units != stored_units:
        store.db.set_fact(units_key, units)
    context.wake("scorer", "sink", "gracedb")


def read_unprocessed_inputs(context: Context) -> None:
    """Read the inputs that are stored but unread, after a restart or `gwnu store retry`."""
    inputs = context.store.inputs
    for row in inputs.with_state("new"):
        if inputs.count_attempt(row["id"]) > _MAX_ATTEMPTS:
            reject(
                context,
                row["id"],
                row["origin"],
                "reading it keeps killing the daemon",
                "keeps-crashing",
            )
        else:
            read_input(
                context, row["id"], row["source"], row["origin"], inputs.data(row["id"]) or b""
            )


def reject(
    context: Context,
    input_id: int,
    origin: str,
    cause: str,
    code: str,
    error: Exception | None = None,
) -> None:
    """Mark an input as rejected and log the cause, with the traceback of `error` if given.

    The store keeps the whole cause, for `gwnu store problems`. The log hides the values in it.
    """
    context.store.inputs.reject(input_id, context.redact(cause))
    log.error("rejected", origin=origin, error=cause, code=code, kept_as=input_id, exc_info=error)


def _log_receipt(receipt: Receipt, origin: str) -> None:
    """Log the alerts, downtime and neutrinos that the engine received from one input."""
    for downtime, events in receipt.downtime:
        change = "undone" if downtime.retracted else "declared"
        log.info(
            "downtime",
            detector=downtime.detector,
            start=iso(downtime.start_s),
            stop=iso(downtime.stop_s),
            reason=downtime.reason or None,
            test=downtime.test or None,
            outcome="no change" if events is None else change,
            in_window_of=" ".join(events or ()) or None,
            origin=origin,
        )
    if receipt.repeats:
        # Each repeat lists all the ids of one neutrino.
        ids = ", ".join(
            " = ".join(map(loggable_id, repeat.split(" = "))) for repeat in receipt.repeats[:5]
        )
        log.warning("repeated neutrinos", count=len(receipt.repeats), ids=ids, origin=origin)
    for alert, outcome in receipt.alerts:
        trigger = alert.trigger
        write_log = log.warning if outcome.needs_warning else log.info
        write_log(
            "alert",
            superevent=alert.superevent_id,
            type=alert.kind.value,
            gw_time=iso(trigger.time_s) if trigger else None,
            significant=trigger.significant if trigger else None,
            outcome=outcome.value,
        )
    if not receipt.alerts:
        superevents = " ".join(sorted(receipt.in_windows)[:5]) or None
        # A single neutrino outside every search window is routine.
        write_log = log.info if superevents or receipt.neutrinos > 1 else log.debug
        write_log("neutrinos", new=receipt.neutrinos, in_window_of=superevents, origin=origin)
