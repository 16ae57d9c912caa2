"""Detects that the store has been replaced by a backup, using two small files beside it.

The file `issued` holds the highest notice number that was sent, so an older store falls short of
it. The file `identity` is never modified, so a change in its inode or change time shows that the
whole folder was restored.
"""

import contextlib
import os
import threading
from pathlib import Path

from gwnu.service.store.database import COPIED, Database


class RestoreDetector:
    """Maintains and checks the two files. It does nothing for a store in memory."""

    def __init__(self, db: Database, state_dir: Path | None) -> None:
        self._db = db
        self._folder = state_dir
        self._issued = 0  # the number last written to the file `issued`
        self._lock = threading.Lock()

    def was_restored(self) -> bool:
        """Return whether the store has been replaced since the daemon last ran."""
        if self._folder is None:
            return False
        stored_identity = self._db.fact("identity")
        folder_replaced = stored_identity is not None and stored_identity != self._identity(
            self._folder
        )
        lacks_notices = self._read_issued(self._folder) > self._last_notice_number
        return bool(self._db.fact(COPIED)) or folder_replaced or lacks_notices

    def start(self, *, after_restore: bool) -> None:
        """Make the two files match the store, at start-up.

        With `after_restore`, the file `identity` is made anew, so that no earlier backup matches.
        """
        if self._folder is None:
            return
        if after_restore or self._identity(self._folder) is None:
            (self._folder / "identity").unlink(missing_ok=True)
            (self._folder / "identity").touch()
        self._db.set_fact("identity", self._identity(self._folder))
        self._db.set_fact(COPIED, False)
        self._issued = -1  # This forces a write.
        self.record_notice(self._last_notice_number)

    def record_notice(self, notice: int) -> None:
        """Record a notice's number, just before it is sent.

        The file is overwritten in place and errors are ignored, so a full disk delays no notice.
        """
        with self._lock, contextlib.suppress(OSError):
            if self._folder is not None and notice > self._issued:
                descriptor = os.open(self._folder / "issued", os.O_WRONLY | os.O_CREAT, 0o600)
                try:
                    os.write(descriptor, f"{notice:19}\n".encode())
                finally:
                    os.close(descriptor)
                self._issued = notice

    @property
    def _last_notice_number(self) -> int:
        """The highest notice number that this store has assigned, or 0."""
        return self._db.value("SELECT seq FROM sqlite_sequence WHERE name = 'notices'") or 0

    @staticmethod
    def _read_issued(folder: Path) -> int:
        """Return the number in the file `issued`, or 0 if it cannot be read."""
        try:
            return int((folder / "issued").read_text())
        except (OSError, ValueError):
            return 0

    @staticmethod
    def _identity(folder: Path) -> str | None:
        """Return the inode and change time of the file `identity`, or None if it is missing."""
        try:
            status = (folder / "identity").stat()
        except OSError:
            return None
        return f"{status.st_ino} {status.st_ctime_ns}"
