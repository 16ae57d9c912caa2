"""Superevents and their alerts."""

import json
import sqlite3
from dataclasses import asdict, dataclass
from typing import Any

from gwnu.io.fields import is_mock
from gwnu.model.events import AlertKind, GwAlert, Trigger
from gwnu.service.store.database import Database

_ALERTS = "SELECT alerts.*, digest FROM alerts LEFT JOIN inputs ON inputs.id = map_input WHERE"


@dataclass(frozen=True)
class StoredEvent:
    name: str
    superevent_id: str
    test: bool
    touched_s: float
    retracted: bool
    alert: int | None  # the one in use
    gw_time_s: float | None
    urgent: bool  # real and significant
    list_created_s: float | None
    first_received_s: float  # when it was first heard of
    revived: bool  # it had been pruned


@dataclass(frozen=True)
class StoredAlert:
    id: int
    event: str
    kind: AlertKind
    created_s: float
    trigger: Trigger | None
    input: int
    position: int
    map_input: int | None
    digest: str | None  # of the input that holds the map
    skymap_name: str | None
    error: str | None

    @property
    def rank(self) -> tuple[float, int, int]:
        """Alerts have no revision number, and their times are whole seconds."""
        return self.created_s, list(AlertKind).index(self.kind), self.id


class EventTable:
    def __init__(self, db: Database) -> None:
        self._db = db

    def touch(self, superevent_id: str, test: bool, now_s: float) -> StoredEvent:
        name = superevent_id + ("-test" if test and not is_mock(superevent_id) else "")
        self._db.run(
            "INSERT INTO events (name, superevent_id, test, touched_s, heard_s, revived, retracted)"
            " SELECT ?1, ?2, ?3, ?4, ?4, count(*) > 0, total(retracted) > 0 FROM ledger"
            " WHERE event = ?1 ON CONFLICT (name) DO UPDATE SET touched_s = ?4",
            name, superevent_id, test, now_s,
        )  # fmt: skip
        [row] = self._db.rows("SELECT * FROM events WHERE name = ?", name)
        return _event(row)

    def get(self, name: str) -> StoredEvent | None:
        return next(map(_event, self._db.rows("SELECT * FROM events WHERE name = ?", name)), None)

    def recent(self, count: int, skip: int = 0, *, test: bool) -> list[StoredEvent]:
        rows = self._db.rows(
            "SELECT * FROM events WHERE test = ? ORDER BY touched_s DESC, name LIMIT ? OFFSET ?",
            test, count, skip,
        )  # fmt: skip
        return [_event(row) for row in rows]

    def merging_between(self, start_s: float, stop_s: float) -> list[StoredEvent]:
        """Those that stand: not retracted, and with a map."""
        rows = self._db.rows(
            "SELECT * FROM events WHERE gw_time_s BETWEEN ? AND ?"
            " AND NOT retracted AND alert IS NOT NULL",
            start_s, stop_s,
        )  # fmt: skip
        return [_event(row) for row in rows]

    def use_alert(self, name: str, alert_id: int | None, gw_time_s: float, urgent: bool) -> None:
        self._db.run(
            "UPDATE events SET alert = ?, gw_time_s = ?, urgent = ? WHERE name = ?",
            alert_id, gw_time_s, urgent, name,
        )  # fmt: skip

    def retract(self, name: str) -> None:
        self._db.run("UPDATE events SET retracted = 1 WHERE name = ?", name)

    def use_list(self, name: str, created_s: float) -> None:
        self._db.run("UPDATE events SET list_created_s = ? WHERE name = ?", created_s, name)

    def add_alert(self, name: str, alert: GwAlert, input_id: int, position: int) -> int:
        return self._db.insert(
            "INSERT INTO alerts (event, kind, created_s, trigger, input, position, map_input,"
            " skymap_name) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            name, alert.kind, alert.created_s, alert.trigger and json.dumps(asdict(alert.trigger)),
            input_id, position, input_id if alert.skymap_fits else None, alert.skymap_name,
        )  # fmt: skip

    def alert(self, alert_id: int) -> StoredAlert:
        [row] = self._db.rows(f"{_ALERTS} alerts.id = ?", alert_id)
        return _alert(row)

    def alerts(self, name: str) -> list[StoredAlert]:
        """Oldest first."""
        return sorted(
            map(_alert, self._db.rows(f"{_ALERTS} event = ?", name)), key=lambda a: a.rank
        )

    def without_map(self) -> list[StoredAlert]:
        rows = self._db.rows(
            f"{_ALERTS} map_input IS NULL AND trigger IS NOT NULL AND alerts.error IS NULL"
        )
        return [_alert(row) for row in rows]

    def set_map(self, alert_id: int, input_id: int) -> None:
        self._db.run("UPDATE alerts SET map_input = ? WHERE id = ?", input_id, alert_id)

    def set_error(self, alert_id: int, error: str | None) -> None:
        self._db.run("UPDATE alerts SET error = ? WHERE id = ?", error, alert_id)

    def unusable(self) -> list[StoredAlert]:
        return [_alert(row) for row in self._db.rows(f"{_ALERTS} alerts.error IS NOT NULL")]


def _event(row: sqlite3.Row) -> StoredEvent:
    flags = {name: bool(row[name]) for name in ("test", "retracted", "urgent", "revived")}
    fields: dict[str, Any] = dict(row) | flags
    fields["first_received_s"] = fields.pop("heard_s")  # the column keeps its released name
    return StoredEvent(**fields)


def _alert(row: sqlite3.Row) -> StoredAlert:
    trigger = None
    if row["trigger"]:
        fields = json.loads(row["trigger"])
        trigger = Trigger(**{**fields, "instruments": tuple(fields["instruments"])})
    return StoredAlert(**{**dict(row), "kind": AlertKind(row["kind"]), "trigger": trigger})
