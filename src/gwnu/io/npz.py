"""Our own files of arrays, each of which states its kind and format version."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwnu.model.errors import InputError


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
