"""Notices, and their way to each sink. A notice's text is fixed when it is added."""

import json
import sqlite3
from collections.abc import Iterable

from gwnu.formats.output.notice import Notice, write_notice
from gwnu.model.events import Sample
from gwnu.service.store.database import Database

_JOINED = "outbox JOIN notices ON number = notice"
_UNSENT = "outbox INDEXED BY outbox_not_sent CROSS JOIN notices ON number = notice"


class Outbox:
    def __init__(self, db: Database) -> None:
        self._db = db

    def add(self, event: str, notice: Notice, sinks: Iterable[str], now_s: float) -> int:
        number = self._db.value(
            "INSERT INTO notices (id, event, sample, issued_s, body) VALUES (?, ?, ?, ?, ?)"
            " RETURNING number",
            notice["id"], event, notice["sample"], now_s, write_notice(notice),
        )  # fmt: skip
        for sink in sinks:
            self._db.run("INSERT INTO outbox (notice, sink) VALUES (?, ?)", number, sink)
        return number

    def last(self, event: str, sample: Sample) -> Notice | None:
        body = self._db.value(
            "SELECT body FROM notices WHERE event = ? AND sample = ? ORDER BY number DESC LIMIT 1",
            event, sample,
        )  # fmt: skip
        return body and json.loads(body)

    def notices(self, event: str) -> list[sqlite3.Row]:
        return self._db.rows("SELECT * FROM notices WHERE event = ? ORDER BY number", event)

    def deliveries(self, event: str) -> list[sqlite3.Row]:
        return self._db.rows(f"SELECT outbox.*, sample FROM {_JOINED} WHERE event = ?", event)

    def heads(self, sink: str, count: int) -> list[sqlite3.Row]:
        """The oldest pending notice of each event, the most urgent event first."""
        return self._db.rows(
            f"SELECT number, id, body FROM notices JOIN (SELECT min(number) AS head FROM {_UNSENT}"
            " WHERE sink = ? AND state != 'sent' AND state = 'pending' GROUP BY event)"
            " ON number = head JOIN events ON name = event"
            " ORDER BY urgent DESC, test, number LIMIT ?",
            sink, count,
        )  # fmt: skip

    def mark(self, number: int, sink: str, state: str, error: str | None = None) -> None:
        self._db.run(
            "UPDATE outbox SET state = ?, error = ? WHERE notice = ? AND sink = ?",
            state, error, number, sink,
        )  # fmt: skip

    def unsent(self) -> list[sqlite3.Row]:
        return self._db.rows(
            f"SELECT number, id, event, issued_s, sink, state, error FROM {_UNSENT}"
            " WHERE state != 'sent' ORDER BY number"
        )

    def resend(self, parked: sqlite3.Row) -> None:
        """Queue a parked notice and the event's later ones, so that the newest comes last."""
        self._db.run(
            "UPDATE outbox SET state = 'pending', error = NULL WHERE sink = ?"
            " AND notice IN (SELECT number FROM notices WHERE event = ? AND number >= ?)",
            parked["sink"], parked["event"], parked["number"],
        )  # fmt: skip
