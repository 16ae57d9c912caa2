"""The state of each search, and the results that it gave."""

import sqlite3
from dataclasses import dataclass

from gwnu.formats.output.arrays import write_arrays
from gwnu.formats.output.result import write_result
from gwnu.model.events import Sample
from gwnu.model.result import Analysis
from gwnu.service.store.database import Database

_OPEN = "error IS NULL AND (scored < changes OR NOT settled OR review_s IS NOT NULL)"


@dataclass(frozen=True)
class Series:
    """One event searched in one sample. The schema explains the fields."""

    event: str
    sample: Sample
    changes: int
    changed_s: float
    scored: int
    final: int
    settled: int
    review_s: float | None
    tail: int
    strikes: int
    error: str | None


class SeriesTable:
    def __init__(self, db: Database) -> None:
        self._db = db

    def mark_changed(self, event: str, sample: Sample, now_s: float) -> None:
        """Start it, or have it scored again. New input gives one set aside another chance."""
        self._db.run(
            "INSERT INTO series (event, sample, changed_s) VALUES (?, ?, ?) ON CONFLICT DO UPDATE"
            " SET changes = changes + 1, error = NULL,"
            " changed_s = iif(scored < changes, changed_s, excluded.changed_s)",
            event, sample, now_s,
        )  # fmt: skip

    def update(self, series: Series, **columns: object) -> None:
        changes = ", ".join(f"{column} = ?" for column in columns)
        self._db.run(
            f"UPDATE series SET {changes} WHERE event = ? AND sample = ?",
            *columns.values(), series.event, series.sample,
        )  # fmt: skip

    def end(self, event: str) -> None:
        self._db.run("DELETE FROM series WHERE event = ?", event)

    def of(self, event: str) -> list[Series]:
        return self._select("WHERE event = ?", event)

    def open(self) -> list[Series]:
        """Those with scoring ahead of them, longest waiting first."""
        return self._select(f"INDEXED BY series_open WHERE {_OPEN} ORDER BY changed_s")

    def set_aside(self) -> list[Series]:
        return self._select("INDEXED BY series_set_aside WHERE error IS NOT NULL")

    def awaiting_tail(self) -> list[Series]:
        return self._select("WHERE tail")

    def _select(self, clause: str, *values: object) -> list[Series]:
        rows = self._db.rows(f"SELECT * FROM series {clause}", *values)
        return [Series(**{**dict(row), "sample": Sample(row["sample"])}) for row in rows]


class Results:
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

    def get(self, result_id: int) -> sqlite3.Row | None:
        return next(iter(self._db.rows("SELECT * FROM results WHERE id = ?", result_id)), None)

    def last_test_s(self) -> float | None:
        return self._db.value(
            "SELECT scored_s FROM results JOIN events ON name = event WHERE test"
            " ORDER BY id DESC LIMIT 1"
        )
