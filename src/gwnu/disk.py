"""Reading and writing files safely, and where the cache lives."""

import os
import tempfile
from pathlib import Path

from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_MESSAGE_BYTES, check_size


def cache_dir() -> Path:
    """Holds only what can be made again: compiled kernels and detector tables."""
    for variable in ("GWNU_CACHE_DIR", "CACHE_DIRECTORY"):  # ours, then systemd's
        if value := os.environ.get(variable):
            return Path(value)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home) / "gwnu"


def read_file(path: Path, limit_bytes: int = MAX_MESSAGE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe states no size. Asking a file for more than it has would make room for all.
            check_size(size := os.fstat(file.fileno()).st_size, limit_bytes)
            data = file.read() if size else file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    check_size(len(data), limit_bytes)
    return data


def write_atomically(path: Path, data: bytes, mode: int = 0o644) -> None:
    """A reader sees the old file or the new one, whole, whenever the writer dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
    temporary = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        temporary.chmod(mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def save(path: Path, data: bytes, *, private: bool = False) -> None:
    """A file that the user asked for."""
    try:
        write_atomically(path, data, 0o600 if private else 0o644)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
