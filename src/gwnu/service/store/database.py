"""One SQLite connection that threads share, and the version of its format."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gwnu.model.errors import InputError, TransportError

OLDEST_SQLITE = (3, 34)  # that of RHEL 9 and its kin
COPIED = "copied"  # a fact: the store was a backup when it was opened

_PASSING = ("SQLITE_BUSY", "SQLITE_FULL", "SQLITE_IOERR")
_APPLICATION_ID = 0x67776E75  # "gwnu"

# Script n gives format version n. Never edit one that has been released: add another.
_MIGRATIONS = sorted(
    Path(__file__).with_name("migrations").glob("*.sql"), key=lambda p: int(p.name.split("_")[0])
)
FORMAT_VERSION = len(_MIGRATIONS)


class Database:
    def __init__(self, path: Path | None) -> None:
        """In memory, without a path."""
        self._lock = threading.RLock()
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            found, needed = (
                ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, OLDEST_SQLITE)
            )
            raise InputError(f"this Python has SQLite {found}; the store needs {needed} or later")
        try:
            if path:
                with suppress(OSError):  # it is there already, or SQLite will say why not
                    _create_private(path)
            self._connection = sqlite3.connect(
                path or ":memory:", timeout=30, isolation_level=None, check_same_thread=False
            )
            self._connection.row_factory = sqlite3.Row
            # A backup has no write-ahead log, and a store has one from its first start on.
            had_site = self.value("SELECT 1 FROM sqlite_master WHERE name = 'facts'") and self.fact(
                "site"
            )
            self._migrate()
            if had_site and self.value("PRAGMA journal_mode") != "wal":
                self.set_fact(COPIED, True)
            # FULL: an input is acknowledged as soon as its transaction returns.
            for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
                self.run(f"PRAGMA {pragma}")
            self.run(f"PRAGMA journal_size_limit = {32 * 2**20}")
        except (sqlite3.Error, InputError) as error:
            # A service manager starts us again after trouble, but not after a bad setting.
            passing = getattr(error, "sqlite_errorname", "").startswith(_PASSING)
            kind = TransportError if passing else InputError
            raise kind(f"{path}: cannot be opened: {error}") from None

    def _migrate(self) -> None:
        version = self.value("PRAGMA user_version")
        ours = self.value("PRAGMA application_id") == _APPLICATION_ID
        if not ours and self.value("SELECT count(*) FROM sqlite_master"):
            raise InputError("it is not a gwnu store")
        if version > FORMAT_VERSION:
            raise InputError(f"it has format version {version}, which needs a newer gwnu")
        for number, script in enumerate(_MIGRATIONS[version:], start=version + 1):
            self._connection.executescript(
                f"BEGIN IMMEDIATE; {script.read_text()}; PRAGMA user_version = {number};"
                f"PRAGMA application_id = {_APPLICATION_ID}; COMMIT;"
            )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and alone. One inside another is part of it."""
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.commit()
            except BaseException:
                self._connection.rollback()
                raise

    def run(self, sql: str, *values: object) -> int:
        """Returns how many rows changed."""
        with self._lock:
            return self._connection.execute(sql, values).rowcount

    def insert(self, sql: str, *values: object) -> int:
        """Returns the new row's id."""
        with self._lock:
            return self._connection.execute(sql, values).lastrowid or 0

    def rows(self, sql: str, *values: object) -> list[sqlite3.Row]:
        with self._lock:
            return self._connection.execute(sql, values).fetchall()

    def value(self, sql: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(sql, *values)
        return rows[0][0] if rows else None

    def fact(self, key: str) -> Any:
        return self.value("SELECT value FROM facts WHERE key = ?", key)

    def set_fact(self, key: str, value: object) -> None:
        self.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", key, value)

    def back_up(self, path: Path) -> None:
        _create_private(path)
        try:
            self.run("VACUUM INTO ?", str(path.absolute()))
        except BaseException:
            path.unlink()
            raise

    def close(self) -> None:
        with self._lock:
            self._connection.close()


def _create_private(path: Path) -> None:
    """The track stream is confidential."""
    path.touch(0o600, exist_ok=False)
