"""Reading and writing files safely, and where the cache lives."""

import io
import os
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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


def pack_arrays(
    kind: str, version: int, arrays: Mapping[str, ArrayLike], *, compress: bool = True
) -> bytes:
    """A NumPy archive that says what it is. The same arrays give the same bytes."""
    buffer, method = io.BytesIO(), zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in {"kind": kind, "format_version": version, **arrays}.items():
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), method)
    return buffer.getvalue()


def unpack_arrays(
    kind: str, version: int, data: bytes, *, oldest: int | None = None
) -> dict[str, NDArray[Any]]:
    """The reverse of `pack_arrays`, for versions from `oldest` on. Checksums catch damage."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        found_kind, found_version = str(arrays.pop("kind")), int(arrays.pop("format_version"))
    except (
        zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError
    ) as error:  # fmt: skip
        raise InputError(f"is damaged, or is not a gwnu {kind} file ({error})") from None
    if found_kind != kind:
        raise InputError(f"is a gwnu {found_kind} file, not a {kind} file")
    if not (oldest or version) <= found_version <= version:
        raise InputError(f"has format version {found_version}; this gwnu reads version {version}")
    return arrays
