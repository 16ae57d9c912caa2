"""Reads a file of any size and format as a series of `RawTable`s, with bounded memory."""

import gzip
import io
import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from gwnu.disk import read_file
from gwnu.io.decoding import FITS_MAGIC, GZIP_MAGIC, decode
from gwnu.io.tables.formats import numpy_formats, whole_files
from gwnu.io.tables.formats.header import find_header
from gwnu.io.tables.formats.text import body_table
from gwnu.io.tables.options import ColumnMatcher
from gwnu.io.tables.table import RawTable
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_UNPACKED_BYTES, check_size, check_unpacked

CHUNK_BYTES = 2**21
# A chunk with fewer lines than this is joined to the one before, since it might not reveal its
# decimal mark or its angles' units.
_MIN_LINES = 100


class OpenFile(NamedTuple):
    """A file's content, gunzipped if need be, with its first `CHUNK_BYTES` already read."""

    stream: BinaryIO
    head: bytes
    file: BinaryIO
    size: int

    def fraction_read(self) -> float:
        """Return how much of the file has been read."""
        return min(self.file.tell() / max(self.size, 1), 1)


@contextmanager
def opened(source: Path | bytes) -> Iterator[OpenFile]:
    """Open a file, a pipe or bytes, and turn errors of reading into InputErrors."""
    if isinstance(source, Path) and not source.is_file():
        source = read_file(source)
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
            size = file.seek(0, io.SEEK_END)
            file.seek(0)
            is_gzipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
            file.seek(0)
            stream = cast(BinaryIO, gzip.GzipFile(fileobj=file) if is_gzipped else file)
            head = stream.read(CHUNK_BYTES)
            stream.seek(0)
            yield OpenFile(stream, head, file, size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"damaged gzip data: {error}", code="damaged-gzip") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", code="file-unreadable") from None


def raw_chunks(
    source: Path | bytes, matcher: ColumnMatcher, limit_bytes: float
) -> Iterator[RawTable]:
    """Yield the tables of the matcher's kind in a file, and long ones in several chunks."""
    with opened(source) as file:
        if math.isfinite(limit_bytes):
            check_size(file.size, int(limit_bytes))
        for table in stream_of(file, matcher) or _whole(file, matcher):
            if math.isfinite(limit_bytes):
                check_unpacked(file.stream.tell(), int(limit_bytes))
            yield replace(table, fraction_read=file.fraction_read())


def stream_of(file: OpenFile, matcher: ColumnMatcher) -> Iterator[RawTable] | None:
    """Return the chunks of a long file. Return None if it is short, or must be read whole."""
    if len(file.head) < CHUNK_BYTES:
        return None
    if file.head.startswith(FITS_MAGIC):
        from gwnu.io.tables.formats.fits_stream import fits_chunks

        return fits_chunks(file.stream, matcher, 4 * CHUNK_BYTES)
    if file.head.startswith(numpy_formats.NPY_MAGIC):
        return numpy_formats.npy_chunks(file.stream, CHUNK_BYTES)
    if file.head.startswith(whole_files.ZIP_MAGIC):
        return None
    text = decode(file.head)
    return _text_chunks(file, text, matcher) if whole_files.has_a_row_per_line(text) else None


def line_blocks(file: OpenFile, lines_to_skip: int = 0) -> Iterator[str]:
    """Yield a text file in blocks of whole lines."""
    text = io.TextIOWrapper(file.stream, json.detect_encoding(file.head), "replace")

    def read() -> str:
        block = text.read(CHUNK_BYTES)
        rest = text.readline(MAX_UNPACKED_BYTES // 8)
        if len(rest) == MAX_UNPACKED_BYTES // 8:
            raise InputError("a line is too long for a table", code="file-too-large")
        # Concatenated files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        return (block + rest).replace("\ufeff", "").removesuffix("\x1a")

    try:
        for _ in range(lines_to_skip):
            text.readline()
        block = read()
        while following := read():
            if len(following) < CHUNK_BYTES and following.count("\n") < _MIN_LINES:
                block += following
            else:
                yield block
                block = following
        yield block
    finally:
        if not text.closed:
            text.detach()  # or it would close the file


def _whole(file: OpenFile, matcher: ColumnMatcher) -> list[RawTable]:
    data = file.head if len(file.head) < CHUNK_BYTES else file.stream.read(MAX_UNPACKED_BYTES + 1)
    check_unpacked(len(data))
    file.stream.seek(len(data))
    return whole_files.tables_in(data, matcher)


def _text_chunks(file: OpenFile, head: str, matcher: ColumnMatcher) -> Iterator[RawTable]:
    """Yield the chunks of delimited text or ECSV."""
    lines = head.split("\n")
    is_ecsv = whole_files.text_format(head) == "ecsv"
    if is_ecsv:  # its header may be of any length
        n_above = 1 + next((n for n, line in enumerate(lines) if line.strip()[:1] not in "#"), 0)
    else:
        header = find_header(lines, matcher)
        n_above = header.last_line
    lines_before = n_above
    rows_before = 0
    for block in line_blocks(file, n_above):
        if "\0" in block:
            raise InputError("binary data of no format that gwnu reads", code="unsupported-format")
        if "%ECSV" in block:  # the rows below would be read under the wrong header
            raise InputError(
                "long ECSV files were joined end to end; give them as separate files",
                code="second-header",
            )
        if is_ecsv:
            for table in whole_files.text_tables("\n".join([*lines[:n_above], block]), matcher):
                yield table.numbered_from(rows_before)
                rows_before += len(table)
        else:
            yield body_table(block, lines_before, header, matcher)
        lines_before += block.count("\n")
