"""Reads a long list of neutrinos in chunks, by splitting it into small files of the same format."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from gwnu.disk import read_file
from gwnu.io.decoding import FITS_MAGIC, GZIP_MAGIC, decode
from gwnu.io.gw.skymap_reader import is_healpix
from gwnu.io.messages import read_messages
from gwnu.io.tables import formats, numpy_formats
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.text import header_length
from gwnu.model.errors import InputError
from gwnu.model.events import Message

CHUNK_BYTES = 2**21
_ROW_BYTES = 64  # the typical size of a row
_JSON_LINES = re.compile(r"\s*\{.*\}\s*\n\s*\{")
# A chunk with fewer lines than this is joined to the one before, since it might not reveal its
# decimal mark or its angles' units.
_MIN_LINES = 100


class Chunk(NamedTuple):
    """The messages from one part of the input."""

    messages: Sequence[Message]
    fraction_read: float  # of the whole input, including this chunk


class _SmallFile(NamedTuple):
    """One part of a file, with a copy of the header so that it can be read on its own."""

    data: bytes
    rows_skipped: int  # rows of the original file that come before this part
    fraction_read: float


def read_file_chunks(path: Path, column_mapping: ColumnMapping) -> Iterator[Chunk]:
    """Read a file in chunks if it is a text table, JSON lines, npy or FITS, and otherwise whole."""
    for data, rows_skipped, fraction_read in _split_file(path, column_mapping):
        with _renumbered(rows_skipped):
            messages = read_messages(data, column_mapping)
        yield Chunk(messages, fraction_read)


def _split_file(path: Path, column_mapping: ColumnMapping) -> Iterator[_SmallFile]:
    """Yield the parts of a file. A small file, or one that cannot be split, is a single part."""
    if not path.is_file() or (size := path.stat().st_size) < CHUNK_BYTES // 4:
        yield _SmallFile(read_file(path), 0, 1)
        return
    with _opened(path) as (file, stream):
        head = stream.read(CHUNK_BYTES)
        stream.seek(0)
        if head.startswith(FITS_MAGIC) and not is_healpix(head):
            from gwnu.io.tables.astropy_formats import fits_in_chunks

            yield from map(_SmallFile._make, fits_in_chunks(path, CHUNK_BYTES // _ROW_BYTES))
        elif head.startswith(numpy_formats.NPY_MAGIC):
            for data, rows_skipped in _split_npy(stream):
                yield _SmallFile(data, rows_skipped, file.tell() / size)
        elif (header_lines := _count_header_lines(head, column_mapping)) is not None:
            with io.TextIOWrapper(stream, json.detect_encoding(head), "replace") as text:
                for data, rows_skipped in _split_text(text, header_lines):
                    yield _SmallFile(data, rows_skipped, file.tell() / size)
        else:
            yield _SmallFile(read_file(path), 0, 1)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """Open a file, and yield it together with a stream of its content, gunzipped if need be."""
    try:
        with path.open("rb") as file:
            is_gzipped = file.peek().startswith(GZIP_MAGIC)
            yield file, cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_gzipped else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"damaged gzip data: {error}", code="damaged-gzip") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", code="file-unreadable") from None


def _count_header_lines(head: bytes, column_mapping: ColumnMapping) -> int | None:
    """Return the number of lines above the first row, or None if lines are not rows."""
    try:
        text = decode(head)
        if _JSON_LINES.match(text):
            return 0
        if re.match(r"\s*[<{]|\s*\[\s*[{\[]", text) or not formats.can_split_by_lines(text):
            return None
        return header_length(text.split("\n"), column_mapping)
    except InputError:  # reading the file whole will report the error
        return None


def _split_text(text: io.TextIOBase, header_lines: int) -> Iterator[tuple[bytes, int]]:
    """Yield each chunk under a copy of the header, and the number of lines in earlier chunks."""
    header = "".join(text.readline() for _ in range(header_lines))
    rows_skipped = 0
    lines = text.readlines(CHUNK_BYTES)
    while True:
        next_lines = text.readlines(CHUNK_BYTES)
        if len(next_lines) < _MIN_LINES:
            lines += next_lines
            next_lines = text.readlines(CHUNK_BYTES)
        body = "".join(lines)
        if next_lines and "%ECSV" in body:  # the rows below would be read under the wrong header
            raise InputError(
                "long ECSV files were joined end to end; give them as separate files",
                code="second-header",
            )
        yield (header + body).encode(), rows_skipped
        if not next_lines:
            return
        rows_skipped += len(lines)
        lines = next_lines


def _split_npy(stream: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yield each chunk of an array as an npy file, and the index of its first row."""
    shape, dtype = numpy_formats.read_header(stream)
    n_rows = int(np.prod(shape))
    n_chunks = max(n_rows * dtype.itemsize // CHUNK_BYTES, 1)
    for index in range(n_chunks):
        first = n_rows * index // n_chunks
        stop = n_rows * (index + 1) // n_chunks
        size = (stop - first) * dtype.itemsize
        if not 0 < size <= 64 * CHUNK_BYTES or len(data := stream.read(size)) < size:
            raise InputError(numpy_formats.WRONG_LENGTH, code="damaged-file")
        chunk = io.BytesIO()
        np.save(chunk, np.frombuffer(data, dtype))
        yield chunk.getvalue(), first
    if stream.read(1):
        raise InputError(numpy_formats.WRONG_LENGTH, code="damaged-file")


@contextmanager
def _renumbered(rows_skipped: int) -> Iterator[None]:
    """Make the line or row number in an error count from the start of the whole file."""
    try:
        yield
    except InputError as error:
        location = re.compile(r"^(line|row) (\d+)")
        error.args = (
            location.sub(lambda match: f"{match[1]} {int(match[2]) + rows_skipped}", str(error)),
        )
        raise
