"""Reads a galaxy index, which someone may overwrite, replace or delete at any moment.

The file starts with a padded line of JSON. Four arrays follow, end to end: pixel keys, which are
NESTED indices at `KEY_ORDER`; "figures", which are each galaxy's distance and its error in Mpc, and
its weight; positions; and names, as UTF-8 text with a line break after each.

The file is read in blocks and never memory-mapped, since a process is killed with SIGBUS if it
reads a mapped file that has been truncated.
"""

import json
import os
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gwnu.model.errors import InputError
from gwnu.model.galaxies import Galaxy, GalaxyRows
from gwnu.model.input_limits import MIB
from gwnu.model.skymap import Ints

FORMAT_VERSION = 1
KIND = "gwnu galaxies"
HEADER_BYTES = 4096
# A galaxy's position, and the byte offset of its name among the names.
POSITION_DTYPE = np.dtype([("ra_deg", "<f4"), ("dec_deg", "<f4"), ("name_at", "<u8")])
LONGEST_NAME_BYTES = 60
_KEY_DTYPE = np.dtype("<u4")
_FIGURES_DTYPE = np.dtype(("<f4", 3))
_BLOCK_ROWS = 2048  # Rows are read in blocks, and only each block's first key stays in memory.
_MAX_BLOCKS_PER_READ = 64

_Found = TypeVar("_Found")


def array_offsets(count: int) -> list[int]:
    """Return the byte offsets of the four arrays in an index of `count` galaxies."""
    sizes = [0, _KEY_DTYPE.itemsize, _FIGURES_DTYPE.itemsize, POSITION_DTYPE.itemsize]
    return [HEADER_BYTES + count * size for size in np.cumsum(sizes).tolist()]


def checksum_of(descriptor: int) -> int:
    """Return the CRC-32 of all that follows the header of an open index."""
    checksum = 0
    for offset in range(HEADER_BYTES, os.fstat(descriptor).st_size, 8 * MIB):
        checksum = zlib.crc32(os.pread(descriptor, 8 * MIB, offset), checksum)
    return checksum


class GalaxyIndex:
    """The index at a path, as `Galaxies`. It switches to a new index there once that is complete.

    Until then it uses the file that it has open, unless that file has been written to.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = _IndexFile(path)
        self._last_seen = self._file.stamp
        self._lock = threading.Lock()

    @property
    def name(self) -> str:
        """The name of the catalogue."""
        return self._file.name

    @property
    def count(self) -> int:
        """The number of galaxies."""
        return self._file.count

    @property
    def identity(self) -> str:
        """A text that changes with the contents of the index."""
        file = self._file
        # An index from an earlier release has no checksum, so its time has to stand in for one.
        return repr((file.stamp.header, file.checksum is None and file.stamp.modified_ns))

    def look_up(self, find: Callable[[GalaxyRows], _Found]) -> _Found:
        """Return what `find` finds in one complete index, or raise InputError."""
        with self._lock, suppress(InputError, OSError):
            self._switch_to_new_index()
        file = self._file
        file.check_unchanged()
        try:
            return find(file)
        finally:
            # If the file changed meanwhile, this error replaces whatever came of reading it.
            file.check_unchanged()

    def _switch_to_new_index(self) -> None:
        """Open the file at the path, if it is new and its checksum shows that it is complete.

        The right size does not show that: scp and `rsync --inplace` write over the old contents.
        """
        with open(self._path, "rb", opener=_open_without_waiting) as file:
            if _stamp_of(file.fileno()) == self._last_seen:
                return
        new = _IndexFile(self._path)
        is_complete = new.matches_checksum()
        new.check_unchanged()
        self._last_seen = new.stamp
        if is_complete:
            self._file = new


class _Stamp(NamedTuple):
    """What tells one state of a file from another, without reading all of it."""

    inode: int
    size: int
    modified_ns: int
    header: bytes  # Its checksum tells apart two writes within one tick of the file system's clock.


class _IndexFile:
    """One open index file, as `GalaxyRows`. What it returns is valid only if it is unchanged."""

    def __init__(self, path: Path) -> None:
        try:
            self._descriptor = _open_without_waiting(str(path), os.O_RDONLY)
            weakref.finalize(self, os.close, self._descriptor)
            self.stamp = _stamp_of(self._descriptor)
        except OSError as error:
            raise _unreadable(error) from None
        header = _parse_header(self.stamp.header)
        self.name: str = header["name"]
        self.weighted_by: str = header["weighted_by"]
        self.count: int = header["galaxies"]
        self.checksum: int | None = header.get("crc32")
        offsets = array_offsets(self.count)
        self._keys_at, self._figures_at, self._positions_at, self._names_at = offsets
        if self.stamp.size != self._names_at + header["name_bytes"]:
            raise _damaged()
        step = _BLOCK_ROWS * _MAX_BLOCKS_PER_READ
        self._first_keys = np.concatenate(
            [
                self._keys(row, row + step)[::_BLOCK_ROWS].copy()
                for row in range(0, self.count, step)
            ]
        )

    def matches_checksum(self) -> bool:
        """Return whether the header has a checksum, and the rest of the file matches it."""
        return self.checksum is not None and self.checksum == checksum_of(self._descriptor)

    def check_unchanged(self) -> None:
        """Raise InputError if the file has been written to since it was opened."""
        try:
            stamp = _stamp_of(self._descriptor)
        except OSError as error:
            raise _unreadable(error) from None
        if stamp != self.stamp:
            raise InputError(
                "has been overwritten, and is not known to be complete", code="file-changed"
            )

    def first_rows(self, keys: Ints) -> Ints:
        """Return the first row whose key is at least each of these keys."""
        wanted, original_order = np.unique(keys.astype(_KEY_DTYPE), return_inverse=True)
        # The answer is in, or just after, the last block that starts with a smaller key.
        block_starts = np.maximum(self._first_keys.searchsorted(wanted) - 1, 0) * _BLOCK_ROWS
        rows = np.zeros(wanted.size, np.int64)
        for start, end in _runs(block_starts, block_starts + 1):
            within = slice(*block_starts.searchsorted([start, end]))
            rows[within] = start + self._keys(start, end).searchsorted(wanted[within])
        return rows[original_order]

    def figures(self, first: Ints, stop: Ints) -> Iterator[tuple[int, NDArray[np.float32]]]:
        """Yield the first row and the figures of runs of rows that cover these ranges."""
        for start, end in _runs(first, stop):
            yield start, self._rows(self._figures_at, _FIGURES_DTYPE, start, end)

    def galaxy(self, row: int) -> Galaxy:
        """Return the galaxy in this row, with "?" for unprintable characters of its name."""
        [position] = self._rows(self._positions_at, POSITION_DTYPE, row, row + 1)
        [figures] = self._rows(self._figures_at, _FIGURES_DTYPE, row, row + 1)
        ra_deg, dec_deg, name_at = position.tolist()
        offset = self._names_at + name_at
        if offset >= self.stamp.size:
            raise _damaged()
        text = self._read(offset, min(LONGEST_NAME_BYTES, self.stamp.size - offset))
        name = text.partition(b"\n")[0].decode(errors="replace")
        name = "".join(c if c.isprintable() else "?" for c in name)
        return Galaxy(name, ra_deg, dec_deg, *figures.tolist())

    def _keys(self, start: int, end: int) -> np.ndarray:
        return self._rows(self._keys_at, _KEY_DTYPE, start, end)

    def _rows(self, offset: int, dtype: np.dtype, start: int, end: int) -> np.ndarray:
        """Return the rows from `start` up to `end`, or to the last, of the array at `offset`."""
        size = (min(end, self.count) - start) * dtype.itemsize
        return np.frombuffer(self._read(offset + start * dtype.itemsize, size), dtype)

    def _read(self, offset: int, size: int) -> bytes:
        try:
            data = os.pread(self._descriptor, size, offset)
        except OSError as error:
            raise _unreadable(error) from None
        if len(data) < size:
            raise _damaged()
        return data


def _runs(first: Ints, stop: Ints) -> Iterator[tuple[int, int]]:
    """Yield the start and end rows of runs of whole blocks that cover these ranges of rows."""
    has_rows = first < stop
    first_block = first[has_rows] // _BLOCK_ROWS
    stop_block = (stop[has_rows] - 1) // _BLOCK_ROWS + 1
    size = stop_block.max(initial=0) + 1
    changes = np.bincount(first_block, minlength=size) - np.bincount(stop_block, minlength=size)
    is_needed = np.cumsum(changes) > 0
    edges = np.flatnonzero(np.diff(is_needed, prepend=False))
    for start, end in edges.reshape(-1, 2).tolist():
        for block in range(start, end, _MAX_BLOCKS_PER_READ):
            yield block * _BLOCK_ROWS, min(block + _MAX_BLOCKS_PER_READ, end) * _BLOCK_ROWS


def _parse_header(start_of_file: bytes) -> dict[str, Any]:
    """Return the header of an index, or raise InputError if this gwnu cannot read the file."""
    try:
        header = json.loads(start_of_file.partition(b"\n")[0])
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("kind") != KIND:
        raise InputError(
            "is not an index of galaxies; make one with `gwnu galaxies index`",
            code="wrong-file-kind",
        )
    if (version := header.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"has format version {version}; this gwnu reads version {FORMAT_VERSION}",
            code="unsupported-version",
        )
    types = {"name": str, "weighted_by": str, "galaxies": int, "name_bytes": int}
    if any(type(header.get(key)) is not types[key] for key in types) or header["galaxies"] < 1:
        raise _damaged()
    return header


def _stamp_of(descriptor: int) -> _Stamp:
    header = os.pread(descriptor, HEADER_BYTES, 0)
    status = os.fstat(descriptor)
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns, header)


def _open_without_waiting(path: str, flags: int) -> int:
    """Open a file. A named pipe would otherwise block until something writes to it."""
    return os.open(path, flags | os.O_NONBLOCK)


def _damaged() -> InputError:
    return InputError(
        "is cut short, or damaged; make it again with `gwnu galaxies index`", code="damaged-file"
    )


def _unreadable(error: OSError) -> InputError:
    return InputError(f"cannot be read: {error.strerror}", code="file-unreadable")
