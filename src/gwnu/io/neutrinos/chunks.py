"""A long list of neutrinos, cut into files of the same form that are small enough to read."""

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
_ROW_BYTES = 64  # about
_JSON_LINES = re.compile(r"\s*\{.*\}\s*\n\s*\{")
_FEWEST_LINES = 100  # fewer may not show their decimal mark, or their units


class Chunk(NamedTuple):
    messages: Sequence[Message]
    fraction_read: float  # of the whole, that has now been read


class _Piece(NamedTuple):
    data: bytes
    skipped: int  # rows between its header and its first
    share: float


def read_file_chunks(path: Path, column_mapping: ColumnMapping) -> Iterator[Chunk]:
    """Text tables, JSON lines, npy and FITS are cut. Any other form is read whole."""
    for data, skipped, share in _pieces(path, column_mapping):
        with _renumbered(skipped):
            messages = read_messages(data, column_mapping)
        yield Chunk(messages, share)


def _pieces(path: Path, column_mapping: ColumnMapping) -> Iterator[_Piece]:
    if not path.is_file() or (size := path.stat().st_size) < CHUNK_BYTES // 4:
        yield _Piece(read_file(path), 0, 1)
        return
    with _opened(path) as (file, stream):
        head = stream.read(CHUNK_BYTES)
        stream.seek(0)
        if head.startswith(FITS_MAGIC) and not is_healpix(head):
            from gwnu.io.tables.astropy_formats import fits_in_chunks

            yield from map(_Piece._make, fits_in_chunks(path, CHUNK_BYTES // _ROW_BYTES))
        elif head.startswith(numpy_formats.NPY_MAGIC):
            yield from (_Piece(*each, file.tell() / size) for each in _of_array(stream))
        elif (above := _lines_above_rows(head, column_mapping)) is not None:
            with io.TextIOWrapper(stream, json.detect_encoding(head), "replace") as text:
                yield from (_Piece(*each, file.tell() / size) for each in _of_text(text, above))
        else:
            yield _Piece(read_file(path), 0, 1)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """The file, and its unpacked content."""
    try:
        with path.open("rb") as file:
            packed = file.peek().startswith(GZIP_MAGIC)
            yield file, cast(BinaryIO, gzip.GzipFile(fileobj=file)) if packed else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"damaged gzip data: {error}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def _lines_above_rows(head: bytes, column_mapping: ColumnMapping) -> int | None:
    """None if it is no text with a row on each line."""
    try:
        text = decode(head)
        if _JSON_LINES.match(text):
            return 0
        if re.match(r"\s*[<{]|\s*\[\s*[{\[]", text) or not formats.is_by_lines(text):
            return None
        return header_length(text.split("\n"), column_mapping)
    except InputError:  # reading it whole will say why
        return None


def _of_text(text: io.TextIOBase, above: int) -> Iterator[tuple[bytes, int]]:
    header, skipped = "".join(text.readline() for _ in range(above)), 0
    lines = text.readlines(CHUNK_BYTES)
    while True:
        if len(later := text.readlines(CHUNK_BYTES)) < _FEWEST_LINES:
            lines, later = lines + later, text.readlines(CHUNK_BYTES)
        body = "".join(lines)
        if later and "%ECSV" in body:  # the rows below would be read under the wrong header
            raise InputError("long ECSV files were joined end to end; give them apart")
        yield (header + body).encode(), skipped
        if not later:
            return
        lines, skipped = later, skipped + len(lines)


def _of_array(stream: BinaryIO) -> Iterator[tuple[bytes, int]]:
    shape, dtype = numpy_formats.read_header(stream)
    length = int(np.prod(shape))
    for part in range(count := max(length * dtype.itemsize // CHUNK_BYTES, 1)):
        first, stop = (length * each // count for each in (part, part + 1))
        size = (stop - first) * dtype.itemsize
        if not 0 < size <= 64 * CHUNK_BYTES or len(data := stream.read(size)) < size:
            raise InputError(numpy_formats.WRONG_LENGTH)
        np.save(piece := io.BytesIO(), np.frombuffer(data, dtype))
        yield piece.getvalue(), first
    if stream.read(1):
        raise InputError(numpy_formats.WRONG_LENGTH)


@contextmanager
def _renumbered(skipped: int) -> Iterator[None]:
    """An error names its place in the whole file."""
    try:
        yield
    except InputError as error:
        place = re.compile(r"^(line|row) (\d+)")
        error.args = (place.sub(lambda at: f"{at[1]} {int(at[2]) + skipped}", str(error)),)
        raise
