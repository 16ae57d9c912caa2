"""The notices, and the state of their delivery to each sink.

A notice's text is fixed when it is added. A delivery is "pending" until it is "sent", "parked"
(refused for good, until an operator resends it) or "discarded" by an operator.

A series is the search of one GW event in one neutrino sample. A sink that "follows" a series gets
all its later notices.
"""

import json
import sqlite3
from collections.abc import Iterable

from gwnu.io.notices.notice import Notice, write_notice
from gwnu.model.events import Sample
from gwnu.service.store.database import Database

_DELIVERIES = "outbox JOIN notices ON number = notice"
_UNSENT = (
    "outbox INDEXED BY outbox_not_sent CROSS JOIN notices ON number = notice"
    " WHERE state IN ('pending', 'parked')"
)


class Outbox:
    """Reads and writes notices and their deliveries. A notice's `number` is its row id."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def add(self, event: str, notice: Notice, sinks: Iterable[str], now_s: float) -> int:
        """Store a notice, queue it for these sinks, and return its number."""
        number = self._db.insert(
            "INSERT INTO notices (id, event, sample, issued_s, body) VALUES (?, ?, ?, ?, ?)",
            notice["id"], event, notice["sample"], now_s, write_notice(notice),
        )  # fmt: skip
        for sink in sinks:
            self.queue(number, sink)
        return number

    def queue(self, number: int, sink: str) -> None:
        """Queue a notice for a sink, which follows the notice's series from now on."""
        self._db.run("INSERT OR REPLACE INTO outbox (notice, sink) VALUES (?, ?)", number, sink)
        self._db.run(
            "INSERT INTO followers SELECT event, sample, ?2, number FROM notices WHERE number = ?1"
            " ON CONFLICT (event, sample, sink) DO UPDATE SET notice = max(notice, ?1)",
            number, sink,
        )  # fmt: skip

    def queue_missed(self, sink: str, *, tests: bool) -> int:
        """Queue the latest notice of each followed series, if the sink missed it.

        This happens when a sink is removed from the settings and added again. Only test events
        are queued if `tests` is set, and otherwise only real ones. Return the count.
        """
        missed = self._db.rows(
            "SELECT max(number) FROM followers JOIN notices USING (event, sample)"
            " JOIN events ON name = event WHERE sink = ? AND test = ? AND number > notice"
            " GROUP BY event, sample",
            sink, tests,
        )  # fmt: skip
        for (number,) in missed:
            self.queue(number, sink)
        return len(missed)

    def last(self, event: str, sample: Sample) -> Notice | None:
        """Return the latest notice of a series, or None."""
        body = self._db.value(
            "SELECT body FROM notices WHERE event = ? AND sample = ? ORDER BY number DESC LIMIT 1",
            event, sample,
        )  # fmt: skip
        return json.loads(body) if body else None

    def body(self, number: int) -> str | None:
        """Return a notice's JSON text, or None if it has been pruned."""
        return self._db.value("SELECT body FROM notices WHERE number = ?", number)

    def is_test(self, number: int) -> bool:
        """Return whether a notice is about a mock or a test event."""
        sql = "SELECT test FROM notices JOIN events ON name = event WHERE number = ?"
        return bool(self._db.value(sql, number))

    def previous(self, number: int, sink: str) -> str | None:
        """Return the text of the previous notice of the series, or None if this is the first.

        That is the latest one that was sent to this sink or, if none was, the latest of all.
        """
        return self._db.value(
            "SELECT body FROM notices WHERE number = (SELECT number FROM notices"
            " LEFT JOIN outbox ON notice = number AND sink = ?2 WHERE number < ?1"
            " AND (event, sample) = (SELECT event, sample FROM notices WHERE number = ?1)"
            " ORDER BY state IS 'sent' DESC, number DESC LIMIT 1)",
            number, sink,
        )  # fmt: skip

    def notices(self, event: str) -> list[sqlite3.Row]:
        """Return an event's notices, oldest first."""
        return self._db.rows("SELECT * FROM notices WHERE event = ? ORDER BY number", event)

    def deliveries(self, event: str) -> list[sqlite3.Row]:
        """Return a row for each of an event's notices and each sink that it was queued for."""
        return self._db.rows(f"SELECT outbox.*, sample FROM {_DELIVERIES} WHERE event = ?", event)

    def pending(self, sink: str) -> list[sqlite3.Row]:
        """Return a sink's pending notices, in order of priority and then oldest first.

        Events that LVK marked significant come first, and test events come last.
        """
        return self._db.rows(
            f"SELECT queue.* FROM (SELECT number, id, event, sample FROM {_UNSENT}"
            " AND sink = ? AND state = 'pending') AS queue CROSS JOIN events ON name = event"
            " ORDER BY urgent DESC, test, number",
            sink,
        )

    def unsent(self) -> list[sqlite3.Row]:
        """Return the pending and parked deliveries of all sinks, oldest first."""
        return self._db.rows(
            f"SELECT number, id, event, issued_s, sink, state, error FROM {_UNSENT} ORDER BY number"
        )

    def sent(self, sink: str | None, event: str | None, count: int) -> list[sqlite3.Row]:
        """Return the last `count` sent deliveries, oldest first. None means any sink or event."""
        return self._db.rows(
            f"SELECT sink, sent_s, body FROM {_DELIVERIES} WHERE state = 'sent'"
            " AND sink = coalesce(?, sink) AND event = coalesce(?, event)"
            " ORDER BY number DESC, sink DESC LIMIT ?",
            sink, event, count,
        )[::-1]  # fmt: skip

    def mark_sent(self, number: int, sink: str, now_s: float) -> None:
        """Record that a sink has accepted a notice."""
        self._mark(number, sink, "sent", None, now_s)

    def park(self, number: int, sink: str, error: str) -> None:
        """Stop trying to send a notice to a sink, until an operator resends it."""
        self._mark(number, sink, "parked", error)

    def discard(self, number: int, sink: str, reason: str) -> None:
        """Give up sending a notice to a sink."""
        self._mark(number, sink, "discarded", reason)

    def resend(self, number: int, sink: str) -> None:
        """Queue a notice again with the later ones of its series, so the newest arrives last.

        Later notices that were discarded for this sink stay discarded.
        """
        later = self._db.rows(
            "SELECT number FROM notices WHERE number >= ?1"
            " AND (event, sample) = (SELECT event, sample FROM notices WHERE number = ?1)"
            " AND (number = ?1 OR NOT EXISTS (SELECT 1 FROM outbox"
            "   WHERE notice = number AND sink = ?2 AND state = 'discarded'))",
            number, sink,
        )  # fmt: skip
        for (later_number,) in later:
            self.queue(later_number, sink)

    def _mark(
        self, number: int, sink: str, state: str, error: str | None, sent_s: float | None = None
    ) -> None:
        """Set the state of one delivery."""
        self._db.run(
            "UPDATE outbox SET state = ?, error = ?, sent_s = ? WHERE notice = ? AND sink = ?",
            state, error, sent_s, number, sink,
        )  # fmt: skip
