"""The table of declared downtime, which is never pruned."""

import math
from collections.abc import Iterable
from itertools import compress

import numpy as np

from gwnu.model.events import Downtime, Neutrino
from gwnu.model.good_runs import GoodRuns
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

    def livetime(self, detector: str, start_s: float, stop_s: float) -> GoodRuns:
        """Return the parts of a span outside a detector's downtime. Tests do not count."""
        runs = GoodRuns([(start_s, stop_s)])
        for each in self.between(start_s, stop_s):
            if each.detector == detector and not each.test:
                runs = runs.without(each.start_s, each.stop_s)
        return runs

    def live_tracks(self, detector: str, tracks: Iterable[Neutrino]) -> list[Neutrino]:
        """Return those of the tracks that are this detector's, and outside its downtime."""
        own = [track for track in tracks if track.detector == detector]
        if not own:
            return []
        times_s = np.array([track.time_s for track in own])
        runs = self.livetime(detector, float(times_s.min()), float(times_s.max()) + 1)
        return list(compress(own, runs.contains(times_s)))
