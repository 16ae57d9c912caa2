"""Messages as they arrived."""

import hashlib
import sqlite3

from gwnu.service.store.database import Database


class InputTable:
    def __init__(self, db: Database) -> None:
        self._db = db

    def add(self, source: str, origin: str, data: bytes, now_s: float) -> tuple[int, str]:
        """Its id and state, which is not 'new' if the same bytes were dealt with before."""
        digest = hashlib.sha256(data or f"{origin} {now_s}".encode()).hexdigest()
        with self._db.transaction():
            for known in self._db.rows("SELECT id, state FROM inputs WHERE digest = ?", digest):
                return known["id"], known["state"]
            added = self._db.insert(
                "INSERT INTO inputs (digest, source, origin, received_s) VALUES (?, ?, ?, ?)",
                digest, source, origin, now_s,
            )  # fmt: skip
            self._db.run("INSERT INTO payloads VALUES (?, ?)", added, data)
        return added, "new"

    def data(self, input_id: int) -> bytes | None:
        return self._db.value("SELECT data FROM payloads WHERE input = ?", input_id)

    def mark_read(self, input_id: int, *, test: bool = False) -> None:
        self._db.run(
            "UPDATE inputs SET state = 'read', test = ?, error = NULL WHERE id = ?", test, input_id
        )

    def reject(self, input_id: int, error: str) -> None:
        self._db.run(
            "UPDATE inputs SET state = 'rejected', error = ? WHERE id = ?", error, input_id
        )

    def count_attempt(self, input_id: int) -> int:
        self._db.run("UPDATE inputs SET attempts = attempts + 1 WHERE id = ?", input_id)
        return self._db.value("SELECT attempts FROM inputs WHERE id = ?", input_id)

    def last_received_s(self) -> float | None:
        return self._db.value("SELECT received_s FROM inputs ORDER BY id DESC LIMIT 1")

    def with_state(self, state: str) -> list[sqlite3.Row]:
        """Those that are 'new' or 'rejected', oldest first."""
        return self._db.rows(
            "SELECT * FROM inputs INDEXED BY inputs_not_read WHERE state != 'read' AND state = ?"
            " ORDER BY id",
            state,
        )

    def read_again(self) -> int:
        return self._db.run(
            "UPDATE inputs SET state = 'new', attempts = 0 WHERE state = 'rejected'"
            " AND (SELECT length(data) FROM payloads WHERE input = id) > 0"
        )
