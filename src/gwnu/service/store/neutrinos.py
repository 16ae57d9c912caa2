"""Every record of a neutrino that has come. `model.identity` says which of them stand."""

import json
import math
import sqlite3
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from gwnu.model.errors import InputError
from gwnu.model.events import (
    Neutrino,
    NeutrinoRetraction,
    Record,
    RecordFormat,
    Sample,
    UnreadableRevision,
)
from gwnu.observation.duplicates import COARSEST_S, check_ids, distinct, is_same
from gwnu.service.store.database import Database

REAL, TEST = "", "test"
_FIELDS = (
    "time_s", "ra_deg", "dec_deg", "sigma_deg", "energy_gev", "signalness", "revision",
    "time_step_s", "form",
)  # fmt: skip
_KINDS = {Neutrino: "neutrino", NeutrinoRetraction: "retraction", UnreadableRevision: "unreadable"}
_OF_STREAM = "FROM neutrinos WHERE sample = ?1 AND scope = ?2"
_BY_ALIAS = (
    "SELECT * FROM neutrinos WHERE alias = ?3 AND +sample = ?1 AND scope = ?2 AND detector = ?4"
)


class Arrival(NamedTuple):
    input_id: int
    position: int  # among the input's messages


class Change(NamedTuple):
    is_new: bool
    times_s: list[float]  # at which a neutrino may have come, gone or changed
    repeats: list[str]  # the ids under which it was known already


class NeutrinoTable:
    def __init__(self, db: Database) -> None:
        self._db = db

    def put(self, record: Record, arrival: Arrival, now_s: float) -> Change:
        if record.sample is Sample.FOLLOWUP:
            raise InputError(f"{record.id!r}: follow-up tracks count only in IceCube's own lists")
        stream = record.sample, TEST if record.test else REAL
        own = *stream, record.id, record.detector
        rows = self._db.rows(f"SELECT * {_OF_STREAM} AND id = ?3 AND +detector = ?4", *own)
        known = list(map(_record, rows))
        if isinstance(record, NeutrinoRetraction):
            known += map(_record, self._db.rows(_BY_ALIAS, *own))
        check_ids([*known, record])
        rivals = [each for each in known if isinstance(each, Neutrino)]
        if isinstance(record, Neutrino):
            rivals += self._aliases(record, stream)
        times_s = [each.time_s for each in (*rivals, record) if isinstance(each, Neutrino)]
        repeats = sorted({each.id for each in rivals}) if isinstance(record, Neutrino) else []
        copy = next((row for row in rows if _values(_record(row)) == _values(record)), None)
        if copy is None:
            self._insert(record, stream[1], arrival, now_s)
            return Change(True, times_s, repeats)
        # It is now the later record, which matters only if it has others to outrank.
        self._db.run("DELETE FROM neutrinos WHERE number = ?", copy["number"])
        self._insert(
            record, stream[1], max(arrival, Arrival(copy["input"], copy["position"])), now_s
        )
        matters = isinstance(record, Neutrino) and (
            len(rivals) > 1 or copy["notes"] != _notes(record)
        )
        return Change(False, times_s if matters else [], repeats)

    def replace_list(self, event: str, neutrinos: Iterable[Neutrino], now_s: float) -> None:
        self._db.run(f"DELETE {_OF_STREAM}", Sample.FOLLOWUP, event)
        for position, neutrino in enumerate(neutrinos):
            self._insert(neutrino, event, Arrival(0, position), now_s)

    def between(self, sample: Sample, scope: str, start_s: float, stop_s: float) -> list[Neutrino]:
        """Those that stand, by time."""
        rows = self._db.rows(
            f"WITH near AS (SELECT id, alias {_OF_STREAM} AND time_s BETWEEN ?3 AND ?4)"
            f" SELECT * {_OF_STREAM} AND id IN (SELECT id FROM near UNION SELECT alias FROM near)"
            " ORDER BY input, position, number",
            sample, scope, start_s - COARSEST_S, stop_s + COARSEST_S,
        )  # fmt: skip
        # A revision under its own id is ordinary traffic, and no matter for a notice.
        standing = distinct(list(map(_record, rows)), note_revisions=False)
        return sorted(
            (n for n in standing if start_s <= n.time_s <= stop_s), key=lambda n: n.time_s
        )

    def were_revised(self, sample: Sample, scope: str, start_s: float, stop_s: float) -> bool:
        """Whether any record of this span has been replaced or retracted."""
        standing = self.between(sample, scope, start_s, stop_s)
        records = f"SELECT count(*) {_OF_STREAM} AND time_s BETWEEN ?3 AND ?4"
        return self._db.value(records, sample, scope, start_s, stop_s) > len(standing)

    def counts(self, start_s: float, stop_s: float) -> Counter[str]:
        """Real tracks, by detector."""
        return Counter(each.detector for each in self.between(Sample.TRACKS, REAL, start_s, stop_s))

    def state(self, detector: str, start_s: float, stop_s: float) -> tuple[object, ...]:
        """Changes whenever its real tracks of this span may have. A retraction has no time."""
        records = f"SELECT count(*), total(number) {_OF_STREAM} AND detector = ?3 AND time_s"
        rows = self._db.rows(
            f"{records} BETWEEN ?4 AND ?5 UNION ALL {records} IS NULL",
            Sample.TRACKS, REAL, detector, start_s, stop_s,
        )  # fmt: skip
        return tuple(map(tuple, rows))

    def neighbours(
        self, detector: str, start_s: float, stop_s: float
    ) -> tuple[float, float | None]:
        """The times of its last real track before this span, or −∞, and the first after it."""
        tracks = (
            f"SELECT time_s {_OF_STREAM} AND detector = ?3 AND NOT EXISTS ("
            " SELECT 1 FROM neutrinos AS later WHERE later.sample = ?1 AND later.scope = ?2"
            " AND later.id = neutrinos.id AND +later.detector = ?3"
            " AND (later.kind = 'retraction'"
            "   OR later.kind = 'neutrino' AND later.revision > neutrinos.revision))"
        )
        stream = Sample.TRACKS, REAL, detector
        before = self._db.value(
            f"{tracks} AND time_s < ?4 ORDER BY time_s DESC LIMIT 1", *stream, start_s
        )
        after = self._db.value(f"{tracks} AND time_s > ?4 ORDER BY time_s LIMIT 1", *stream, stop_s)
        return -math.inf if before is None else before, after

    def _aliases(self, neutrino: Neutrino, stream: tuple[Sample, str]) -> list[Neutrino]:
        rows = self._db.rows(
            f"SELECT * {_OF_STREAM} AND time_s BETWEEN ?3 - ?4 AND ?3 + ?4 AND id != ?5"
            " AND abs(time_s - ?3) <= max(time_step_s, ?6) + 1e-3",
            *stream, neutrino.time_s, COARSEST_S, neutrino.id, neutrino.time_step_s,
        )  # fmt: skip
        return [n for n in map(_record, rows) if isinstance(n, Neutrino) and is_same(n, neutrino)]

    def _insert(self, record: Record, scope: str, arrival: Arrival, now_s: float) -> None:
        values = (
            record.sample, scope, record.detector, record.id, getattr(record, "alias", "") or None,
            now_s, *arrival, _notes(record), *_values(record),
        )  # fmt: skip
        self._db.run(
            "INSERT INTO neutrinos (sample, scope, detector, id, alias, received_s, input,"
            f" position, notes, kind, {', '.join(_FIELDS)})"
            f" VALUES ({', '.join('?' * len(values))})",
            *values,
        )


def _values(record: Record) -> tuple[object, ...]:
    return _KINDS[type(record)], *(getattr(record, name, None) for name in _FIELDS)


def _notes(record: Record) -> str:
    return json.dumps(getattr(record, "notes", ()))


def _record(row: sqlite3.Row) -> Record:
    name, sample, test = row["id"], Sample(row["sample"]), row["scope"] == TEST
    if row["kind"] == "retraction":
        return NeutrinoRetraction(name, sample, test, row["detector"])
    if row["kind"] == "unreadable":
        return UnreadableRevision(name, sample, row["revision"], test, row["detector"])
    fields = {field: row[field] for field in _FIELDS}
    fields |= {
        "form": RecordFormat(row["form"]),
        "detector": row["detector"],
        "alias": row["alias"] or "",
    }
    return Neutrino(name, sample=sample, test=test, notes=tuple(json.loads(row["notes"])), **fields)
