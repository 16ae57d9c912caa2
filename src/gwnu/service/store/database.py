"""One SQLite connection that all threads share, with the migrations of its format."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gwnu.model.errors import InputError, TransportError

OLDEST_SQLITE = (3, 34)  # the version in RHEL 9 and its derivatives
COPIED = "copied"  # a key in `facts`: the file was a backup when it was opened

_TRANSIENT_ERRORS = ("SQLITE_BUSY", "SQLITE_FULL", "SQLITE_IOERR")
_APPLICATION_ID = 0x67776E75  # "gwnu"

# Script n gives format version n. Never edit one that has been released: add another.
_MIGRATIONS = sorted(
    Path(__file__).with_name("migrations").glob("*.sql"),
    key=lambda path: int(path.name.split("_")[0]),
)
FORMAT_VERSION = len(_MIGRATIONS)


class Database:
    """A thread-safe SQLite connection, with transactions and `facts`, a key-value table."""

    def __init__(self, path: Path | None) -> None:
        """Open or create the database and migrate it. It is in memory if `path` is None."""
        self._lock = threading.RLock()
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            installed = ".".join(map(str, sqlite3.sqlite_version_info))
            needed = ".".join(map(str, OLDEST_SQLITE))
            raise InputError(
                f"this Python has SQLite {installed}; the store needs {needed} or later",
                code="sqlite-too-old",
            )
        try:
            if path:
                with suppress(OSError):  # The file exists, or else SQLite will report the cause.
                    _create_private(path)
            self._connection = sqlite3.connect(
                path or ":memory:", timeout=30, isolation_level=None, check_same_thread=False
            )
            self._connection.row_factory = sqlite3.Row
            # A backup has no write-ahead log, and a store has one from its first start on.
            has_facts = self.value("SELECT 1 FROM sqlite_master WHERE name = 'facts'")
            was_in_use = has_facts and self.fact("site")
            self._migrate()
            if was_in_use and self.value("PRAGMA journal_mode") != "wal":
                self.set_fact(COPIED, True)
            # Commits must be durable (FULL), because an input is acknowledged right after one.
            for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
                self.run(f"PRAGMA {pragma}")
            self.run(f"PRAGMA journal_size_limit = {32 * 2**20}")
        except (sqlite3.Error, InputError) as error:
            message = f"{path}: cannot be opened: {error}"
            # A service manager restarts the daemon after a TransportError, but not an InputError.
            if getattr(error, "sqlite_errorname", "").startswith(_TRANSIENT_ERRORS):
                raise TransportError(message, code="store-unavailable") from None
            code = error.code if isinstance(error, InputError) else "store-unreadable"
            raise InputError(message, code=code) from None

    def _migrate(self) -> None:
        """Bring the format up to date. Refuse another program's file, or a newer format."""
        version = self.value("PRAGMA user_version")
        is_gwnu_store = self.value("PRAGMA application_id") == _APPLICATION_ID
        if not is_gwnu_store and self.value("SELECT count(*) FROM sqlite_master"):
            raise InputError("it is not a gwnu store", code="not-a-store")
        if version > FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, which needs a newer gwnu", code="store-too-new"
            )
        for number, script in enumerate(_MIGRATIONS[version:], start=version + 1):
            self._connection.executescript(
                f"BEGIN IMMEDIATE; {script.read_text()}; PRAGMA user_version = {number};"
                f"PRAGMA application_id = {_APPLICATION_ID}; COMMIT;"
            )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Run a block atomically, with other threads locked out. Nested blocks join the outer."""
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
        """Execute a statement, and return how many rows it changed."""
        with self._lock:
            return self._connection.execute(sql, values).rowcount

    def insert(self, sql: str, *values: object) -> int:
        """Execute an INSERT, and return the new row's id."""
        with self._lock:
            return self._connection.execute(sql, values).lastrowid or 0

    def rows(self, sql: str, *values: object) -> list[sqlite3.Row]:
        """Return all the rows of a query."""
        with self._lock:
            return self._connection.execute(sql, values).fetchall()

    def value(self, sql: str, *values: object) -> Any:
        """Return the first column of a query's first row, or None if there is no row."""
        rows = self.rows(sql, *values)
        return rows[0][0] if rows else None

    def fact(self, key: str) -> Any:
        """Return the value of a key in the `facts` table, or None."""
        return self.value("SELECT value FROM facts WHERE key = ?", key)

    def set_fact(self, key: str, value: object) -> None:
        """Set the value of a key in the `facts` table."""
        self.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", key, value)

    def back_up(self, path: Path) -> None:
        """Write a consistent copy of the database to `path`, which must not exist yet."""
        _create_private(path)
        try:
            self.run("VACUUM INTO ?", str(path.absolute()))
        except BaseException:
            path.unlink()
            raise

    def close(self) -> None:
        """Close the connection, once no other thread is using it."""
        with self._lock:
            self._connection.close()


def _create_private(path: Path) -> None:
    """Create a file that only its owner can read, because neutrino tracks are confidential."""
    path.touch(0o600, exist_ok=False)
