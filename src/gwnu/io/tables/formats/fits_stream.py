"""Reads a long FITS table a chunk at a time, where astropy would load all of its rows."""

import io
import math
from collections.abc import Iterator
from typing import BinaryIO

from astropy.io import fits

from gwnu.io.tables.formats.astropy_formats import fits_tables, reading
from gwnu.io.tables.formats.whole_files import wanted_tables
from gwnu.io.tables.options import ColumnMatcher
from gwnu.io.tables.table import RawTable
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_FITS_HEADER_BYTES, check_unpacked

_BLOCK_BYTES = 2880
_CARD_BYTES = 80


def fits_chunks(stream: BinaryIO, matcher: ColumnMatcher, chunk_bytes: int) -> Iterator[RawTable]:
    """Yield the chunks of the tables of the matcher's kind, each of one to two `chunk_bytes`."""
    extensions = list(_table_extensions(stream))
    empty_tables = [_table(header, b"", 0) for header, _ in extensions]
    lengths = [header["NAXIS2"] for header, _ in extensions]
    for index in wanted_tables(empty_tables, lengths, matcher):
        header, offset = extensions[index]
        n_rows, row_bytes = lengths[index], header["NAXIS1"]
        n_chunks = max(min(n_rows * max(row_bytes, 256) // chunk_bytes, n_rows), 1)
        check_unpacked(row_bytes)
        stream.seek(offset)
        for chunk in range(n_chunks):
            first, stop = n_rows * chunk // n_chunks, n_rows * (chunk + 1) // n_chunks
            data = stream.read((stop - first) * row_bytes)
            yield _table(header, data, stop - first).numbered_from(first)


def _table_extensions(stream: BinaryIO) -> Iterator[tuple[fits.Header, int]]:
    """Yield the header of each table and the offset of its rows. Check that none is cut short."""
    while (text := stream.read(_BLOCK_BYTES)).strip(b"\0 \n"):
        while not _has_end_card(text[-_BLOCK_BYTES:]):
            if len(text) > MAX_FITS_HEADER_BYTES or not (block := stream.read(_BLOCK_BYTES)):
                raise InputError("a FITS header is cut short, or damaged", code="damaged-file")
            text += block
        with reading("FITS file"):
            header = fits.Header.fromstring(text)
            axes = [int(header[f"NAXIS{n + 1}"]) for n in range(header["NAXIS"])]
            count = math.prod(axes) + int(header.get("PCOUNT", 0)) if axes else 0
            size = abs(int(header["BITPIX"])) // 8 * count
            is_table = header.get("XTENSION") in ("BINTABLE", "TABLE")
            if not 0 <= size < 2**50 or min(axes, default=0) < 0 or (is_table and len(axes) != 2):
                raise ValueError("its size is impossible")
        offset = stream.tell()
        stream.seek(offset + size - 1)
        if not stream.read(1):
            raise InputError("the FITS file is cut short", code="damaged-file")
        stream.read(-size % _BLOCK_BYTES)
        if is_table and axes[0]:
            yield header, offset


def _has_end_card(block: bytes) -> bool:
    return any(block.startswith(b"END     ", at) for at in range(0, _BLOCK_BYTES, _CARD_BYTES))


def _table(header: fits.Header, data: bytes, n_rows: int) -> RawTable:
    """Read some rows of a table, as a small FITS file of their own."""
    with reading("FITS file"):
        header = header.copy()
        header["NAXIS2"] = n_rows
        header["PCOUNT"] = 0
        header.remove("THEAP", ignore_missing=True)
        file = io.BytesIO()
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        file.write(data + bytes(-len(data) % _BLOCK_BYTES))
    return fits_tables(file.getvalue())[0]
