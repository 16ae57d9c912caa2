"""Two small files beside the store, which show when it has been replaced by a copy.

`issued` counts the notices that have left, so an older store falls short of it. `identity` is never
written again, so its time of change shows when the whole folder has been put back.
"""

import contextlib
import os
import threading
from pathlib import Path

from gwnu.service.store.database import COPIED, Database


class RestoreDetector:
    def __init__(self, db: Database, state_dir: Path | None) -> None:
        self._db, self._folder = db, state_dir
        self._issued, self._lock = 0, threading.Lock()

    def was_restored(self) -> bool:
        if self._folder is None:
            return False
        known = self._db.fact("identity")
        moved = known is not None and known != self._identity(self._folder)
        return bool(self._db.fact(COPIED)) or moved or self._read(self._folder) > self._notices

    def start(self, *, afresh: bool) -> None:
        """`afresh` after a restore, so that no earlier copy can pass for this store."""
        if self._folder is None:
            return
        if afresh or self._identity(self._folder) is None:
            (self._folder / "identity").unlink(missing_ok=True)
            (self._folder / "identity").touch()
        self._db.set_fact("identity", self._identity(self._folder))
        self._db.set_fact(COPIED, False)
        self._issued = -1
        self.record_notice(self._notices)

    def record_notice(self, notice: int) -> None:
        """Before a notice leaves. It is written in place, since a full disk must not hold it up."""
        with self._lock, contextlib.suppress(OSError):
            if self._folder is not None and notice > self._issued:
                file = os.open(self._folder / "issued", os.O_WRONLY | os.O_CREAT, 0o600)
                try:
                    os.write(file, f"{notice:19}\n".encode())
                finally:
                    os.close(file)
                self._issued = notice

    @property
    def _notices(self) -> int:
        return self._db.value("SELECT seq FROM sqlite_sequence WHERE name = 'notices'") or 0

    @staticmethod
    def _read(folder: Path) -> int:
        try:
            return int((folder / "issued").read_text())
        except (OSError, ValueError):
            return 0

    @staticmethod
    def _identity(folder: Path) -> str | None:
        try:
            status = (folder / "identity").stat()
        except OSError:
            return None
        return f"{status.st_ino} {status.st_ctime_ns}"
