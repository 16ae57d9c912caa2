"""The state of each search, and the results that it gave."""

import sqlite3
from collections.abc import Callable

from gwnu.io.notices.result_arrays import write_arrays
from gwnu.io.notices.result_json import read_result, write_result
from gwnu.model.events import Sample
from gwnu.model.result import Analysis, Result
from gwnu.service.series import Phase, Series
from gwnu.service.store.database import Database

_PHASES = {(0, 0): Phase.PROVISIONAL, (1, 0): Phase.OVERDUE, (1, 1): Phase.SETTLED}
# Asked for with every message, so a backlog must cost one query and not one for each search.
_OPEN = (
    "INDEXED BY series_open CROSS JOIN events ON name = event"
    " WHERE error IS NULL AND (scored < changes OR NOT settled OR review_s IS NOT NULL)"
)


class SeriesTable:
    def __init__(self, db: Database) -> None:
        self._db = db

    def mark_changed(self, event: str, sample: Sample, now_s: float) -> None:
        """Start it, or have it scored again."""
        with self._db.transaction():
            found = self._select("WHERE event = ? AND sample = ?", event, sample)
            self._save((found[0] if found else Series(event, sample, now_s)).changed(now_s))

    def advance(self, series: Series, transition: Callable[[Series], Series]) -> Series | None:
        """Apply a transition to the state as it is now, unless the search has ended."""
        with self._db.transaction():
            for now in self._select("WHERE event = ? AND sample = ?", series.event, series.sample):
                self._save(after := transition(now))
                return after
        return None

    def end(self, event: str) -> None:
        self._db.run("DELETE FROM series WHERE event = ?", event)

    def of(self, event: str) -> list[Series]:
        return self._select("WHERE event = ?", event)

    def open(self, urgent: bool | None = None) -> list[Series]:
        """Those with scoring ahead of them, most pressing first. Any that keep failing are last."""
        return self._select(
            f"{_OPEN} AND ifnull(urgent = ?, 1) ORDER BY strikes > 1, NOT urgent, test, changed_s",
            urgent,
        )

    def next_times_s(self) -> tuple[float | None, float | None]:
        """The earliest merger whose search is not settled, and the earliest review of any other."""
        waits = "NOT settled AND gw_time_s IS NOT NULL"
        [(merger_s, review_s)] = self._db.rows(
            f"SELECT min(iif({waits}, gw_time_s, NULL)), min(iif({waits}, NULL, review_s))"
            f" FROM series {_OPEN}"
        )
        return merger_s, review_s

    def set_aside(self) -> list[Series]:
        return self._select("INDEXED BY series_set_aside WHERE error IS NOT NULL")

    def awaiting_tail(self) -> list[Series]:
        return self._select("WHERE tail")

    def final_of_mergers_between(self, start_s: float, stop_s: float) -> list[Series]:
        return self._select(
            "WHERE final AND event IN (SELECT name FROM events WHERE gw_time_s BETWEEN ? AND ?)",
            start_s, stop_s,
        )  # fmt: skip

    def _save(self, series: Series) -> None:
        self._db.run(
            "INSERT OR REPLACE INTO series (event, sample, changed_s, changes, scored, final,"
            " settled, review_s, tail, strikes, error, awaited)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            series.event, series.sample, series.changed_s, series.changes, series.scored,
            series.phase.final, series.phase is Phase.SETTLED, series.review_s, series.awaits_tail,
            series.attempts, series.error, " ".join(sorted(series.awaited)),
        )  # fmt: skip

    def _select(self, clause: str, *values: object) -> list[Series]:
        return [
            Series(
                row["event"], Sample(row["sample"]), row["changed_s"], row["changes"],
                row["scored"], _PHASES[row["final"], row["settled"]], row["review_s"],
                bool(row["tail"]), row["strikes"], row["error"], frozenset(row["awaited"].split()),
            )
            for row in self._db.rows(f"SELECT series.* FROM series {clause}", *values)
        ]  # fmt: skip


class ResultTable:
    def __init__(self, db: Database) -> None:
        self._db = db

    def add(
        self, series: Series, alert_id: int, analysis: Analysis, final: bool, notice: int | None,
        now_s: float,
    ) -> None:  # fmt: skip
        self._db.run(
            "UPDATE results SET arrays = NULL WHERE event = ? AND sample = ? AND notice IS NULL"
            " AND arrays IS NOT NULL",
            series.event, series.sample,
        )  # fmt: skip
        self._db.run(
            "INSERT INTO results (event, sample, alert, scored_s, final, notice, result, arrays)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            series.event, series.sample, alert_id, now_s, final, notice,
            write_result(analysis.result), write_arrays(analysis),
        )  # fmt: skip

    def of(self, event: str) -> list[sqlite3.Row]:
        """Newest first, without their arrays."""
        return self._db.rows(
            "SELECT id, sample, alert, scored_s, final, notice, result,"
            " typeof(arrays) = 'blob' AS has_arrays FROM results WHERE event = ? ORDER BY id DESC",
            event,
        )

    def latest(self) -> list[sqlite3.Row]:
        """One of each search, oldest first."""
        return self._db.rows(
            "SELECT event, scored_s, final, result FROM results"
            " WHERE id IN (SELECT max(id) FROM results GROUP BY event, sample) ORDER BY id"
        )

    def last(self, event: str, sample: Sample) -> Result | None:
        text = self._db.value(
            "SELECT result FROM results WHERE event = ? AND sample = ? ORDER BY id DESC LIMIT 1",
            event, sample,
        )  # fmt: skip
        return read_result(text) if text else None

    def uncalibrated(self, p_below: float) -> list[tuple[str, Result]]:
        """The latest results with such a p_value and no far_hz, each after its event."""
        rows = (row for row in self.latest() if '"far_hz":null' in row["result"])
        results = ((row["event"], read_result(row["result"])) for row in rows)
        return [(event, result) for event, result in results if (result.p_value or 1) < p_below]

    def get(self, result_id: int) -> sqlite3.Row | None:
        return next(iter(self._db.rows("SELECT * FROM results WHERE id = ?", result_id)), None)

    def last_test_s(self) -> float | None:
        return self._db.value(
            "SELECT scored_s FROM results JOIN events ON name = event WHERE test"
            " ORDER BY id DESC LIMIT 1"
        )
