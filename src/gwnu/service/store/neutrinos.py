"""Neutrinos, once per id."""

import math
import sqlite3
from collections.abc import Iterable

from gwnu.model.errors import InputError
from gwnu.model.events import Neutrino, NeutrinoRetraction, Sample, supersedes
from gwnu.service.store.database import Database

REAL, TEST = "", "test"
_FIELDS = ("time_s", "ra_deg", "dec_deg", "sigma_deg", "energy_gev", "signalness", "revision")


class Neutrinos:
    def __init__(self, db: Database) -> None:
        self._db = db

    def put(self, message: Neutrino | NeutrinoRetraction, now_s: float) -> list[float]:
        """Returns the times at which a neutrino came or went: none if nothing changed."""
        if message.sample is Sample.FOLLOWUP:
            raise InputError(f"{message.id!r}: follow-up tracks count only in IceCube's own lists")
        scope = TEST if message.test else REAL
        rows = self._db.rows(
            "SELECT * FROM neutrinos WHERE sample = ? AND scope = ? AND id = ?",
            message.sample, scope, message.id,
        )  # fmt: skip
        if rows and rows[0]["time_s"] is None:  # a retraction is for good
            return []
        old = [_neutrino(row) for row in rows]
        if isinstance(message, Neutrino) and old and not supersedes(message, old[0]):
            return []
        self._write(message, scope, now_s)
        return [each.time_s for each in (*old, message) if isinstance(each, Neutrino)]

    def replace_list(self, event: str, neutrinos: Iterable[Neutrino], now_s: float) -> None:
        self._db.run("DELETE FROM neutrinos WHERE sample = ? AND scope = ?", Sample.FOLLOWUP, event)
        for neutrino in neutrinos:
            self._write(neutrino, event, now_s)

    def between(self, sample: Sample, scope: str, start_s: float, stop_s: float) -> list[Neutrino]:
        rows = self._db.rows(
            "SELECT * FROM neutrinos WHERE sample = ? AND scope = ? AND time_s BETWEEN ? AND ?"
            " ORDER BY time_s",
            sample, scope, start_s, stop_s,
        )  # fmt: skip
        return [_neutrino(row) for row in rows]

    def count(self, start_s: float, stop_s: float) -> int:
        """Real tracks."""
        return self._db.value(
            "SELECT count(*) FROM neutrinos WHERE sample = ? AND scope = ?"
            " AND time_s BETWEEN ? AND ?",
            Sample.TRACKS, REAL, start_s, stop_s,
        )  # fmt: skip

    def neighbours(self, start_s: float, stop_s: float) -> tuple[float, float | None]:
        """The times of the last real track before this span, or −∞, and the first after it."""
        where = f"FROM neutrinos WHERE sample = '{Sample.TRACKS}' AND scope = '{REAL}' AND time_s"
        before = self._db.value(f"SELECT max(time_s) {where} < ?", start_s)
        after = self._db.value(f"SELECT min(time_s) {where} > ?", stop_s)
        return -math.inf if before is None else before, after

    def _write(self, message: Neutrino | NeutrinoRetraction, scope: str, now_s: float) -> None:
        self._db.run(
            f"INSERT OR REPLACE INTO neutrinos (sample, scope, id, received_s,"
            f" {', '.join(_FIELDS)}) VALUES (?, ?, ?, ?{', ?' * len(_FIELDS)})",
            message.sample, scope, message.id, now_s,
            *(getattr(message, name, None) for name in _FIELDS),
        )  # fmt: skip


def _neutrino(row: sqlite3.Row) -> Neutrino:
    fields = {name: row[name] for name in _FIELDS}
    return Neutrino(row["id"], sample=Sample(row["sample"]), test=row["scope"] == TEST, **fields)
