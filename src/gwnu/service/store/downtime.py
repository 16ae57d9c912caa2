"""The table of declared downtime, which is never pruned."""

import math

from gwnu.model.events import Downtime
from gwnu.service.store.database import Database

_SAME_DECLARATION = "stop_s = ? AND start_s = ? AND detector = ? AND test = ?"


class DowntimeTable:
    """Reads and writes the `downtime` table. Times are POSIX seconds."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def put(self, downtime: Downtime) -> bool:
        """Add, replace or undo a declaration, and return whether that changed the table."""
        key = downtime.stop_s, downtime.start_s, downtime.detector, downtime.test
        if downtime.retracted:
            return bool(self._db.run(f"DELETE FROM downtime WHERE {_SAME_DECLARATION}", *key))
        old_reason = self._db.value(f"SELECT reason FROM downtime WHERE {_SAME_DECLARATION}", *key)
        self._db.run(
            "INSERT OR REPLACE INTO downtime (stop_s, start_s, detector, test, reason)"
            " VALUES (?, ?, ?, ?, ?)",
            *key, downtime.reason,
        )  # fmt: skip
        return old_reason != downtime.reason

    def between(self, start_s: float = -math.inf, stop_s: float = math.inf) -> list[Downtime]:
        """Return the declarations that overlap a span, by default all, in order of time."""
        rows = self._db.rows(
            "SELECT * FROM downtime WHERE stop_s > ? AND start_s < ?"
            " ORDER BY start_s, stop_s, detector, test",
            start_s, stop_s,
        )  # fmt: skip
        return [
            Downtime(detector, start_s, stop_s, reason, test=bool(test))
            for detector, start_s, stop_s, test, reason in rows
        ]
