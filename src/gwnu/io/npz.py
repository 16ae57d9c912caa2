"""gwnu's own NumPy archives (.npz), each of which states its kind and format version."""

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
    """Return an .npz archive of the arrays, labelled with its kind and format version.

    The same arrays always give the same bytes.
    """
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in {"kind": kind, "format_version": version, **arrays}.items():
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), method)
    return buffer.getvalue()


def unpack_arrays(
    kind: str, version: int, data: bytes, *, oldest: int | None = None
) -> dict[str, NDArray[Any]]:
    """Return the arrays of an archive that `pack_arrays` made, checking its kind and version.

    Versions from `oldest` to `version` are accepted; by default only `version`. The zip checksums
    detect damage.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        stored_kind = str(arrays.pop("kind"))
        stored_version = int(arrays.pop("format_version"))
    except (
        zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError
    ) as error:  # fmt: skip
        raise InputError(
            f"is damaged, or is not a gwnu {kind} file ({error})", code="damaged-file"
        ) from None
    if stored_kind != kind:
        raise InputError(f"is a gwnu {stored_kind} file, not a {kind} file", code="wrong-file-kind")
    if not (oldest or version) <= stored_version <= version:
        raise InputError(
            f"has format version {stored_version}; this gwnu reads version {version}",
            code="unsupported-version",
        )
    return arrays
