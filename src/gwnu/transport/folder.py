"""A folder as a source: each file is one delivery, and is removed once it is in the store."""

import fcntl
import os
import shutil
import signal
import sys
import time
from pathlib import Path

from gwnu.files import read_file
from gwnu.formats.limits import MAX_MESSAGE_BYTES
from gwnu.model.errors import InputError
from gwnu.transport.base import Delivery
from gwnu.transport.errors import TransportError

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".swp", "~")
_SETTLE_S = 0.1  # a file must be unchanged for this long,
_BLIND_SETTLE_S = 2.0  # or this long if we cannot see whether it is still open

Signature = tuple[int, int, int]


class Folder:
    """Files that cannot be read, and so cannot be stored, are moved to `refused`."""

    def __init__(self, path: Path, refused: Path) -> None:
        self._path, self._refused = path, refused
        self._seen: dict[str, tuple[Signature, float]] = {}
        self._queue: list[str] = []

    def poll(self, timeout_s: float) -> Delivery | None:
        if not self._queue:
            time.sleep(timeout_s)
            self._scan()
            self._queue = sorted(self._seen, key=lambda n: (self._seen[n][0], n), reverse=True)
        while self._queue:
            if self._is_finished(name := self._queue.pop()):
                origin = os.fsencode(name).decode(errors="backslashreplace")
                self._taken = name, self._seen[name][0]
                try:
                    return Delivery(origin, read_file(self._path / name, MAX_MESSAGE_BYTES))
                except InputError as error:
                    return Delivery(origin, b"", f"{error}; moved to {self._refused}")
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        name, signature = self._taken
        path = self._path / name
        try:
            if _signature(path) != signature:
                return  # rewritten meanwhile, so it will be read again
            if delivery.error:
                self._refused.mkdir(exist_ok=True)
                shutil.move(path, self._refused / f"{time.time_ns()}-{name[-200:]}")
            else:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise TransportError(f"cannot remove {path}: {error.strerror}") from None

    def backlog(self) -> int:
        self._scan()
        return len(self._seen)

    def check(self) -> str:
        if not self._path.exists():
            above = next(folder for folder in self._path.absolute().parents if folder.exists())
            if above.is_dir() and os.access(above, os.W_OK):
                return f"{self._path} will be created"
            raise TransportError(f"{self._path} cannot be created; make it for this user")
        if not (self._path.is_dir() and os.access(self._path, os.R_OK | os.W_OK | os.X_OK)):
            raise TransportError(f"{self._path} must be a folder that this user can read and write")
        return f"{self.backlog()} files wait in {self._path}"

    def close(self) -> None:
        pass

    def _scan(self) -> None:
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            with os.scandir(self._path) as entries:
                names = [
                    entry.name
                    for entry in entries
                    if entry.is_file()
                    and entry.name[0] != "."
                    and not entry.name.endswith(_UNFINISHED)
                ]
            found = {name: _signature(self._path / name) for name in names}
        except OSError as error:
            raise TransportError(f"cannot read {self._path}: {error.strerror}") from None
        now, before = time.monotonic(), self._seen
        self._seen = {
            name: before[name]
            if name in before and before[name][0] == signature
            else (signature, now)
            for name, signature in found.items()
            if signature
        }

    def _is_finished(self, name: str) -> bool:
        if name not in self._seen:
            return False
        signature, since = self._seen[name]
        age_s, path = time.monotonic() - since, self._path / name
        if age_s < _SETTLE_S or _signature(path) != signature:
            return False
        writing = _open_for_writing(path)
        return age_s >= _BLIND_SETTLE_S if writing is None else not writing


def _signature(path: Path) -> Signature | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def _open_for_writing(path: Path) -> bool | None:
    """Linux refuses a read lease on such a file. None if it will not say: not our file, say."""
    if sys.platform != "linux":
        return None
    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease must not kill us
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False
