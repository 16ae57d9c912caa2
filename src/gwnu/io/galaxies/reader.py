"""Reads a galaxy catalogue one batch at a time, so that it need not fit in memory."""

import csv
import gzip
import io
import itertools
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from gwnu.io.decoding import FITS_MAGIC, GZIP_MAGIC, Unpacker
from gwnu.io.galaxies import glade
from gwnu.io.galaxies.batch import ROWS, GalaxyBatch
from gwnu.io.galaxies.columns import ColumnGetter, GalaxyColumns
from gwnu.io.tables.formats.header import is_units_row
from gwnu.io.tables.formats.whole_files import self_describing_reader
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES, MAX_UNPACKED_BYTES, MIB

_HEAD_BYTES = 40_000  # how much of a file is read to detect its format
_FITS_BATCH_BYTES = 32 * MIB  # the most of a FITS table that is read at a time

# A table's headings, and its rows in blocks.
_Table = tuple[Sequence[ColumnHeading], Iterator[ColumnGetter]]


class GalaxyReader:
    """An iterable over the batches of a catalogue file, in any supported format, gzipped or not.

    `declared` holds the user's `--column` options, as for `GalaxyColumns`. `advance` is called with
    the number of the file's bytes that have been read so far.
    """

    def __init__(
        self, path: Path, declared: Mapping[str, str], advance: Callable[[int], None]
    ) -> None:
        self._path = path
        self._declared = declared
        self._advance = advance
        self.columns_used = ""  # known once the first batch has been read

    def __iter__(self) -> Iterator[GalaxyBatch]:
        try:
            with self._path.open("rb") as file:
                is_gzipped = file.peek(2).startswith(GZIP_MAGIC)
                stream = cast(BinaryIO, gzip.GzipFile(fileobj=file) if is_gzipped else file)
                for batch in self._batches(stream):
                    yield batch
                    self._advance(file.tell())
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot be read: {cause}", code="file-unreadable") from None

    def _batches(self, stream: BinaryIO) -> Iterator[GalaxyBatch]:
        """Yield the batches of GLADE+, or of a table with named columns."""
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        if glade.is_glade(head.partition(b"\n")[0]):
            if self._declared:
                raise InputError(
                    "GLADE+ has no column names, so leave out --column", code="bad-column-mapping"
                )
            self.columns_used = glade.COLUMNS_USED
            yield from glade.glade_batches(stream)
            return
        headings, blocks = self._read_table(stream, head)
        columns = GalaxyColumns(headings, self._declared)
        rows_before = 0
        self.columns_used = columns.used
        for cells in blocks:
            batch = columns.batch(cells, rows_before)
            yield batch
            rows_before += len(batch.names)

    def _read_table(self, stream: BinaryIO, head: bytes) -> _Table:
        """Detect the table's format from its first bytes, and return its headings and row blocks.

        FITS and delimited text are streamed. Other formats are read whole, and the table with the
        most rows is used.
        """
        if head.startswith(FITS_MAGIC):
            return _read_fits(self._path, stream)
        if read := self_describing_reader(head):
            data = Unpacker(stream.read(MAX_UNPACKED_BYTES + 1), MAX_UNPACKED_BYTES).read_rest()
            tables = read(data)
            if not tables:
                raise InputError("it holds no table", code="no-table")
            table = max(tables, key=len)
            return table.headings, iter([table.cells.__getitem__])
        return self._read_text(stream, head)

    def _read_text(self, stream: BinaryIO, head: bytes) -> _Table:
        """Read delimited text. The header is the first line that names the required columns."""
        encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        if b"\0" in head and encoding != "utf-16":
            raise InputError(
                "is not a table that gwnu reads; save it as FITS or CSV", code="unsupported-format"
            )
        # Keep a reference to the wrapper, which would close the file when garbage-collected.
        lines = self._lines = io.TextIOWrapper(stream, encoding, errors="replace", newline=None)
        comment_errors: list[InputError] = []
        line_errors: list[InputError] = []
        for line in itertools.islice(lines, MAX_TITLE_LINES):
            delimiter = max(",;\t|", key=line.count) if any(map(line.count, ",;\t|")) else " "
            names = next(_split_lines([line.lstrip("# ")], delimiter), [])
            headings = [ColumnHeading(name.strip()) for name in names]
            try:
                GalaxyColumns(headings, self._declared)
            except InputError as error:
                if line.startswith("#") or not line.strip():
                    comment_errors.append(error)
                else:
                    line_errors.append(error)
                continue
            data_lines = (row for row in lines if not row.startswith("#"))
            return _text_blocks(headings, _split_lines(data_lines, delimiter))
        # The first line that is not a comment was most likely meant as the header.
        errors = line_errors or comment_errors
        if errors:
            raise errors[0]
        raise InputError("it is empty", code="empty-file")


def _split_lines(lines: Any, delimiter: str) -> Iterator[list[str]]:
    """Yield the cells of each line, skipping blank lines and lines of dashes."""
    reader = csv.reader(
        (line.strip(" \n") for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    try:
        yield from (row for row in reader if "".join(row).strip(" -"))
    except csv.Error as error:
        raise InputError(f"damaged CSV: {error}", code="damaged-table") from None


def _text_blocks(headings: list[ColumnHeading], rows: Iterator[list[str]]) -> _Table:
    """Return the headings and row blocks of a text table, whose first row may hold units."""
    first_row = list(itertools.islice(rows, 1))
    if first_row and len(first_row[0]) == len(headings) and is_units_row(first_row[0]):
        headings = [
            ColumnHeading(heading.name, unit)
            for heading, unit in zip(headings, first_row.pop(), strict=True)
        ]

    def blocks(rows: Iterator[list[str]]) -> Iterator[ColumnGetter]:
        width = len(headings)
        rows_before = 0
        while True:
            cells: list[str] = []
            for number, row in enumerate(
                itertools.islice(rows, 10 * ROWS // width), rows_before + 1
            ):
                if len(row) != width:
                    raise InputError(
                        f"row {number}: expected {width} values, found {len(row)}",
                        code="wrong-cell-count",
                    )
                cells += row
            if not cells:
                return
            rows_before += len(cells) // width
            yield [cells[position::width] for position in range(width)].__getitem__

    return headings, blocks(itertools.chain(first_row, rows))


def _read_fits(path: Path, stream: BinaryIO) -> _Table:
    """Return the headings and row blocks of the first binary table in a FITS file.

    astropy reads only the header, since it would load all the rows into memory at once.
    """
    from astropy.io import fits

    try:
        with fits.open(path) as hdus:
            hdu = next(hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU))
            columns = list(hdu.columns)
            row_count = hdu.header["NAXIS2"]
            data_offset = hdu.fileinfo()["datLoc"]
            dtype = hdu.columns.dtype.newbyteorder(">")
    except Exception as error:  # Damaged data can make astropy raise any type of exception.
        raise InputError(
            f"no binary table can be read from this FITS file: {error!r}", code="damaged-fits"
        ) from None

    def cells_of(rows: np.ndarray) -> ColumnGetter:
        """Return a getter for the columns of these rows, which applies TSCAL, TZERO and TNULL."""

        def cells(position: int) -> Any:
            column = columns[position]
            values = rows[dtype.names[position]]
            is_plain = column.null is None and column.bscale is None and column.bzero is None
            if is_plain or values.dtype.kind not in "iuf":
                return values
            scaled = values * float(column.bscale or 1) + (column.bzero or 0)
            return np.where(values == column.null, np.nan, scaled)

        return cells

    def blocks() -> Iterator[ColumnGetter]:
        stream.seek(data_offset)
        rows_per_block = max(min(ROWS, _FITS_BATCH_BYTES // dtype.itemsize), 1)
        for first in range(0, row_count, rows_per_block):
            size = min(rows_per_block, row_count - first) * dtype.itemsize
            data = stream.read(size)
            if len(data) < size:
                raise InputError("the FITS file is cut short", code="file-truncated")
            yield cells_of(np.frombuffer(data, dtype))

    return [ColumnHeading(column.name, column.unit or "") for column in columns], blocks()
