"""Notices, and their way to each sink. A notice's text is fixed when it is added."""

import json
import sqlite3
from collections.abc import Iterable

from gwnu.io.notices.notice import Notice, write_notice
from gwnu.model.events import Sample
from gwnu.service.store.database import Database

_JOINED = "outbox JOIN notices ON number = notice"
_UNSENT = (
    "outbox INDEXED BY outbox_not_sent CROSS JOIN notices ON number = notice"
    " WHERE state IN ('pending', 'parked')"
)


class Outbox:
    def __init__(self, db: Database) -> None:
        self._db = db

    def add(self, event: str, notice: Notice, sinks: Iterable[str], now_s: float) -> int:
        number = self._db.insert(
            "INSERT INTO notices (id, event, sample, issued_s, body) VALUES (?, ?, ?, ?, ?)",
            notice["id"], event, notice["sample"], now_s, write_notice(notice),
        )  # fmt: skip
        for sink in sinks:
            self.queue(number, sink)
        return number

    def queue(self, number: int, sink: str) -> None:
        """The sink follows the notice's series from now on."""
        self._db.run("INSERT OR REPLACE INTO outbox (notice, sink) VALUES (?, ?)", number, sink)
        self._db.run(
            "INSERT INTO followers SELECT event, sample, ?2, number FROM notices WHERE number = ?1"
            " ON CONFLICT (event, sample, sink) DO UPDATE SET notice = max(notice, ?1)",
            number, sink,
        )  # fmt: skip

    def catch_up(self, sink: str) -> int:
        """Queue the last word of each series that went on without this follower."""
        behind = self._db.rows(
            "SELECT max(number) FROM followers JOIN notices USING (event, sample)"
            " WHERE sink = ? AND number > notice GROUP BY event, sample",
            sink,
        )
        for (number,) in behind:
            self.queue(number, sink)
        return len(behind)

    def last(self, event: str, sample: Sample) -> Notice | None:
        body = self._db.value(
            "SELECT body FROM notices WHERE event = ? AND sample = ? ORDER BY number DESC LIMIT 1",
            event, sample,
        )  # fmt: skip
        return body and json.loads(body)

    def body(self, number: int) -> str | None:
        return self._db.value("SELECT body FROM notices WHERE number = ?", number)

    def previous(self, number: int, sink: str) -> str | None:
        """The series' last notice before this one that the sink took or, failing that, any."""
        return self._db.value(
            "SELECT body FROM notices WHERE number = (SELECT number FROM notices"
            " LEFT JOIN outbox ON notice = number AND sink = ?2 WHERE number < ?1"
            " AND (event, sample) = (SELECT event, sample FROM notices WHERE number = ?1)"
            " ORDER BY state IS 'sent' DESC, number DESC LIMIT 1)",
            number, sink,
        )  # fmt: skip

    def notices(self, event: str) -> list[sqlite3.Row]:
        return self._db.rows("SELECT * FROM notices WHERE event = ? ORDER BY number", event)

    def deliveries(self, event: str) -> list[sqlite3.Row]:
        return self._db.rows(f"SELECT outbox.*, sample FROM {_JOINED} WHERE event = ?", event)

    def pending(self, sink: str) -> list[sqlite3.Row]:
        """Those of the most urgent events first, and otherwise the oldest."""
        return self._db.rows(
            f"SELECT queue.* FROM (SELECT number, id, event, sample FROM {_UNSENT}"
            " AND sink = ? AND state = 'pending') AS queue CROSS JOIN events ON name = event"
            " ORDER BY urgent DESC, test, number",
            sink,
        )

    def unsent(self) -> list[sqlite3.Row]:
        return self._db.rows(
            f"SELECT number, id, event, issued_s, sink, state, error FROM {_UNSENT} ORDER BY number"
        )

    def sent(self, sink: str | None, event: str | None, count: int) -> list[sqlite3.Row]:
        """The last `count`, oldest first."""
        return self._db.rows(
            f"SELECT sink, sent_s, body FROM {_JOINED} WHERE state = 'sent'"
            " AND sink = coalesce(?, sink) AND event = coalesce(?, event)"
            " ORDER BY number DESC, sink DESC LIMIT ?",
            sink, event, count,
        )[::-1]  # fmt: skip

    def mark_sent(self, number: int, sink: str, now_s: float) -> None:
        self._mark(number, sink, "sent", None, now_s)

    def park(self, number: int, sink: str, error: str) -> None:
        self._mark(number, sink, "parked", error)

    def discard(self, number: int, sink: str, why: str) -> None:
        self._mark(number, sink, "discarded", why)

    def resend(self, number: int, sink: str) -> None:
        """Queue a notice, and after it the later ones of its series, so that the newest is last."""
        later = self._db.rows(
            "SELECT number FROM notices WHERE number >= ?1"
            " AND (event, sample) = (SELECT event, sample FROM notices WHERE number = ?1)"
            " AND (number = ?1 OR NOT EXISTS (SELECT 1 FROM outbox"
            "   WHERE notice = number AND sink = ?2 AND state = 'discarded'))",
            number, sink,
        )  # fmt: skip
        for (each,) in later:
            self.queue(each, sink)

    def _mark(
        self, number: int, sink: str, state: str, error: str | None, sent_s: float | None = None
    ) -> None:
        self._db.run(
            "UPDATE outbox SET state = ?, error = ?, sent_s = ? WHERE notice = ? AND sink = ?",
            state, error, sent_s, number, sink,
        )  # fmt: skip
