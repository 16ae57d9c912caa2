"""A folder as a source: each file is one delivery, and is removed once it is in the store."""

import contextlib
import fcntl
import math
import os
import shutil
import signal
import stat
import sys
import time
from pathlib import Path
from typing import NamedTuple

from gwnu.disk import read_file
from gwnu.model.errors import InputError, TransportError
from gwnu.transport.base import Delivery, SourceStatus

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".swp", "~")
_SETTLE_S = 0.1  # a file must be unchanged for this long,
_BLIND_SETTLE_S = 2.0  # or this long if we cannot see whether it is still open
_STATUS_EVERY_S = 0.25
_HELD_S = 60.0  # a file that is still being written after this long is named
_RETRY_S = 60.0  # mending a folder does not change the files that are stuck in it

Signature = tuple[int, ...]


class _Stuck(NamedTuple):
    signature: Signature
    problem: str
    stored: bool  # so that it only has to be removed
    since: float


class FolderReader:
    """Files that cannot be read are moved to `refused`. Any that cannot leave is passed over."""

    def __init__(self, path: Path, refused: Path) -> None:
        self._path, self._refused = path, refused
        self._waiting: dict[str, tuple[Signature, float]] = {}
        self._unfinished_since: dict[str, float] = {}
        self._stuck: dict[str, _Stuck] = {}
        self._queue: list[str] = []
        self._surveyed = -math.inf

    def poll(self, timeout_s: float) -> Delivery | None:
        if not self._queue:
            time.sleep(timeout_s)
            self._scan()
            waiting = self._waiting
            self._queue = sorted(waiting, key=lambda n: (waiting[n][0], n), reverse=True)
            self._queue += [
                n for n, s in self._stuck.items() if time.monotonic() - s.since > _RETRY_S
            ]
        while self._queue:
            name = self._queue.pop()
            if stuck := self._stuck.get(name):
                signature = stuck.signature
                if stuck.stored:
                    self._remove(name, signature)
                    continue
            elif self._is_finished(name):
                signature = self._waiting[name][0]
                self._unfinished_since.pop(name, None)
            else:
                self._unfinished_since.setdefault(name, time.monotonic())
                continue
            if delivery := self._read(name, signature):
                return delivery
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        if not delivery.error:  # or else it has been moved
            self._remove(*self._taken)

    def needs_status(self) -> bool:
        return time.monotonic() - self._surveyed > _STATUS_EVERY_S

    def seems_drained(self) -> bool:
        self._scan()
        return not self._waiting

    def fetch_status(self) -> SourceStatus:
        self._scan()
        self._surveyed = now = time.monotonic()
        return SourceStatus(
            len(self._waiting),
            problems=[stuck.problem for stuck in self._stuck.values()],
            blocks=[
                f"file {_shown(name)} is held open or keeps changing, and finals wait for it"
                for name, since in self._unfinished_since.items()
                if now - since > _HELD_S
            ],
        )

    def check(self) -> str:
        if not self._path.exists():
            above = next(folder for folder in self._path.absolute().parents if folder.exists())
            if above.is_dir() and os.access(above, os.W_OK):
                return f"{self._path} will be created"
            raise TransportError(f"{self._path} cannot be created; make it for this user")
        if not (self._path.is_dir() and os.access(self._path, os.R_OK | os.W_OK | os.X_OK)):
            raise TransportError(f"{self._path} must be a folder that this user can read and write")
        return f"{self.fetch_status().backlog} files wait in {self._path}"

    def close(self) -> None:
        pass

    def _read(self, name: str, signature: Signature) -> Delivery | None:
        self._taken = name, signature
        try:
            return Delivery(_shown(name), read_file(self._path / name))
        except InputError as error:
            cause = str(error)
        target = self._refused / f"{time.time_ns()}-{os.fsdecode(os.fsencode(name)[-200:])}"
        try:
            self._refused.mkdir(exist_ok=True)
            shutil.move(self._path / name, target)
        except OSError as error:
            with contextlib.suppress(OSError):
                target.unlink()  # a move may get as far as a copy
            problem = f"file {_shown(name)} {cause}, and cannot be moved: {error.strerror}"
            self._stuck[name] = _Stuck(signature, problem, False, time.monotonic())
            return None
        return Delivery(_shown(name), b"", f"{cause}; moved to {self._refused}")

    def _remove(self, name: str, signature: Signature) -> None:
        if _signature(self._path / name) != signature:
            return  # rewritten meanwhile, so it will be read again
        try:
            (self._path / name).unlink(missing_ok=True)
        except OSError as error:
            problem = f"file {_shown(name)} was read, but cannot be removed: {error.strerror}"
            self._stuck[name] = _Stuck(signature, problem, True, time.monotonic())

    def _scan(self) -> None:
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            names = os.listdir(f"{self._path}/.")  # noqa: PTH208 (the dot needs the right to enter)
        except OSError as error:
            raise TransportError(f"cannot read {self._path}: {error.strerror}") from None
        found = {
            name: signature
            for name in names
            if name[0] != "."
            and not name.endswith(_UNFINISHED)
            and (signature := _signature(self._path / name))
        }
        self._stuck = {n: s for n, s in self._stuck.items() if found.get(n) == s.signature}
        now, before = time.monotonic(), self._waiting
        self._waiting = {
            name: before[name]
            if name in before and before[name][0] == signature
            else (signature, now)
            for name, signature in found.items()
            if name not in self._stuck
        }
        self._unfinished_since = {
            name: since for name, since in self._unfinished_since.items() if name in self._waiting
        }

    def _is_finished(self, name: str) -> bool:
        if name not in self._waiting:
            return False
        signature, since = self._waiting[name]
        age_s, path = time.monotonic() - since, self._path / name
        if age_s < _SETTLE_S or _signature(path) != signature:
            return False
        writing = _open_for_writing(path)
        return age_s >= _BLIND_SETTLE_S if writing is None else not writing


def _shown(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")


def _signature(path: Path) -> Signature | None:
    """None for what is not a file, or is gone."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    except OSError as error:  # a link that cannot be followed, say; reading it will tell
        return (0, error.errno or 0)
    if not stat.S_ISREG(status.st_mode):
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino, status.st_mode, status.st_uid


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
