"""Reads a long list of neutrinos in chunks."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from gwnu.disk import read_file
from gwnu.io.decoding import FITS_MAGIC
from gwnu.io.gw.avro import AVRO_MAGIC
from gwnu.io.gw.skymap_reader import is_healpix
from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.neutrinos.rows import read_rows
from gwnu.io.tables.formats import streams
from gwnu.model.errors import InputError
from gwnu.model.events import Message

_JSON_LINES = re.compile(r"\s*\{.*\}\s*\n\s*\{")


class Chunk(NamedTuple):
    """The messages from one part of the input."""

    messages: Sequence[Message]
    fraction_read: float  # of the whole input, including this chunk


def read_file_chunks(path: Path, column_mapping: ColumnMapping) -> Iterator[Chunk]:
    """Read a file in chunks if it is a text table, JSON lines, npy or FITS, and otherwise whole."""
    if path.is_file():
        with streams.opened(path) as file:
            if chunks := _long_list(file, column_mapping):
                yield from (Chunk(messages, file.fraction_read()) for messages in chunks)
                return
    yield Chunk(read_messages(read_file(path), column_mapping), 1)


def _long_list(
    file: streams.OpenFile, column_mapping: ColumnMapping
) -> Iterator[Sequence[Message]] | None:
    """Return the chunks of a long list, or None if the file is short or of another format."""
    head = file.head
    if len(head) < streams.CHUNK_BYTES or head.startswith(AVRO_MAGIC):
        return None
    if head.startswith(FITS_MAGIC) and is_healpix(head):
        return None
    if _JSON_LINES.match(head.decode(json.detect_encoding(head), "replace")):
        return _json_lines(file, column_mapping)
    tables = streams.stream_of(file, column_mapping.matcher)
    return tables and (read_rows([table], column_mapping) for table in tables)


def _json_lines(file: streams.OpenFile, column_mapping: ColumnMapping) -> Iterator[list[Message]]:
    lines_before = 0
    for block in streams.line_blocks(file):
        with _renumbered(lines_before):
            messages = read_messages(block.encode(), column_mapping) if block.strip() else []
        yield messages
        lines_before += block.count("\n")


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
