"""Reading and writing files safely, and where the cache lives."""

import os
import tempfile
from pathlib import Path

from gwnu.model.errors import InputError


def cache_dir() -> Path:
    """Holds only what can be made again: compiled kernels and detector tables."""
    for variable in ("GWNU_CACHE_DIR", "CACHE_DIRECTORY"):  # ours, then systemd's
        if value := os.environ.get(variable):
            return Path(value)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home) / "gwnu"


def read_file(path: Path, limit_bytes: int | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit_bytes is None else limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if limit_bytes is not None and len(data) > limit_bytes:
        raise InputError(f"is larger than the limit of {limit_bytes // 2**20} MiB")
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
