"""Reads a catalogue a batch at a time, so that its size does not matter."""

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
from gwnu.io.tables.formats import self_describing_tables
from gwnu.io.tables.header import holds_units
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_TITLE_LINES, MAX_UNPACKED_BYTES, MIB

_HEAD_BYTES = 40_000
_FITS_BATCH_BYTES = 32 * MIB

_Parts = tuple[Sequence[ColumnHeading], Iterator[ColumnGetter]]


class GalaxyReader:
    """`advance` is told how many of the file's bytes have been read."""

    def __init__(self, path: Path, said: Mapping[str, str], advance: Callable[[int], None]) -> None:
        self._path, self._said, self._advance = path, said, advance
        self.columns_used = ""  # known once the first batch has been read

    def __iter__(self) -> Iterator[GalaxyBatch]:
        try:
            with self._path.open("rb") as file:
                packed = file.peek(2).startswith(GZIP_MAGIC)
                stream = cast(BinaryIO, gzip.GzipFile(fileobj=file) if packed else file)
                for batch in self._batches(stream):
                    yield batch
                    self._advance(file.tell())
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(
                f"cannot be read: {getattr(error, 'strerror', None) or error}"
            ) from None

    def _batches(self, stream: BinaryIO) -> Iterator[GalaxyBatch]:
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        if glade.is_glade(head.partition(b"\n")[0]):
            if self._said:
                raise InputError("GLADE+ has no names for --column to go by")
            self.columns_used = glade.COLUMNS_USED
            yield from glade.glade_batches(stream)
            return
        headings, parts = self._table(stream, head)
        columns, rows = GalaxyColumns(headings, self._said), 0
        self.columns_used = columns.used
        for cells in parts:
            yield (batch := columns.batch(cells, rows))
            rows += len(batch.names)

    def _table(self, stream: BinaryIO, head: bytes) -> _Parts:
        if head.startswith(FITS_MAGIC):
            return _fits(self._path, stream)
        if read := self_describing_tables(head):
            data = Unpacker(stream.read(MAX_UNPACKED_BYTES + 1), MAX_UNPACKED_BYTES).read_rest()
            if not (tables := read(data)):
                raise InputError("it holds no table")
            table = max(tables, key=len)
            return table.headings, iter([table.cells.__getitem__])
        return self._text(stream, head)

    def _text(self, stream: BinaryIO, head: bytes) -> _Parts:
        encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        if b"\0" in head and encoding != "utf-16":
            raise InputError("is not a table that gwnu reads; save it as FITS or CSV")
        # Held, since it closes the file when it goes.
        lines = self._lines = io.TextIOWrapper(stream, encoding, errors="replace", newline=None)
        faults = []
        for line in itertools.islice(lines, MAX_TITLE_LINES):
            mark = max(",;\t|", key=line.count) if any(map(line.count, ",;\t|")) else " "
            names = next(_split([line.lstrip("# ")], mark), [])
            headings = [ColumnHeading(name.strip()) for name in names]
            try:
                GalaxyColumns(headings, self._said)
            except InputError as error:
                faults.append((line.startswith("#") or not line.strip(), error))
                continue
            return _with_units(headings, _split((x for x in lines if x[0] != "#"), mark))
        raise min(faults, key=lambda fault: fault[0])[1] if faults else InputError("it is empty")


def _split(lines: Any, mark: str) -> Iterator[list[str]]:
    reader = csv.reader(
        (line.strip(" \n") for line in lines), delimiter=mark, skipinitialspace=True
    )
    try:
        yield from (row for row in reader if "".join(row).strip(" -"))
    except csv.Error as error:
        raise InputError(f"damaged CSV: {error}") from None


def _with_units(headings: list[ColumnHeading], rows: Iterator[list[str]]) -> _Parts:
    first = list(itertools.islice(rows, 1))
    if first and len(first[0]) == len(headings) and holds_units(first[0]):
        headings = [
            ColumnHeading(each.name, unit) for each, unit in zip(headings, first.pop(), strict=True)
        ]

    def parts(rows: Iterator[list[str]]) -> Iterator[ColumnGetter]:
        width, before = len(headings), 0
        while True:
            cells: list[str] = []
            for number, row in enumerate(itertools.islice(rows, 10 * ROWS // width), before + 1):
                if len(row) != width:
                    raise InputError(f"row {number}: expected {width} values, found {len(row)}")
                cells += row
            if not cells:
                return
            before += len(cells) // width
            yield [cells[position::width] for position in range(width)].__getitem__

    return headings, parts(itertools.chain(first, rows))


def _fits(path: Path, stream: BinaryIO) -> _Parts:
    """astropy describes the table. Its own way to the rows would bring them all into memory."""
    from astropy.io import fits

    try:
        with fits.open(path) as hdus:
            hdu = next(each for each in hdus if isinstance(each, fits.BinTableHDU))
            columns, count, start = (
                list(hdu.columns),
                hdu.header["NAXIS2"],
                hdu.fileinfo()["datLoc"],
            )
            dtype = hdu.columns.dtype.newbyteorder(">")
    except Exception as error:  # it lets through whatever damaged data provokes
        raise InputError(f"no binary table can be read from this FITS file: {error!r}") from None

    def cells_of(rows: np.ndarray) -> ColumnGetter:
        def cells(position: int) -> Any:
            column, values = columns[position], rows[dtype.names[position]]
            if (
                values.dtype.kind not in "iuf"
                or (column.null, column.bscale, column.bzero) == (None,) * 3
            ):
                return values
            scaled = values * float(column.bscale or 1) + (column.bzero or 0)
            return np.where(values == column.null, np.nan, scaled)

        return cells

    def parts() -> Iterator[ColumnGetter]:
        stream.seek(start)
        step = max(min(ROWS, _FITS_BATCH_BYTES // dtype.itemsize), 1)
        for first in range(0, count, step):
            size = min(step, count - first) * dtype.itemsize
            if len(data := stream.read(size)) < size:
                raise InputError("the FITS file is cut short")
            yield cells_of(np.frombuffer(data, dtype))

    return [ColumnHeading(column.name, column.unit or "") for column in columns], parts()
