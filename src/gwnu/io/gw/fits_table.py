"""Reads the first binary table of a FITS file as a stream.

This is several times faster than astropy, which is also slow to import, and it lets every size be
checked before anything is decompressed. Only unusual header cards are passed to astropy.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwnu.io.decoding import FITS_MAGIC, Unpacker
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_FITS_HEADER_BYTES, MAX_SKYMAP_BYTES, MIB, check_unpacked

BLOCK_BYTES = 2880
_CARD_BYTES = 80
_CHUNK_BYTES = 4 * MIB
_NUMBER_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_ITEM_BYTES = {"L": 1, "A": 1, "B": 1, "I": 2, "J": 4, "K": 8, "E": 4, "D": 8, "C": 8, "M": 16}
# A simple card value: a string with no quote inside, or a decimal number, then an optional comment.
_PLAIN_VALUE = re.compile(r" *(?:'([ -&(-~]*)'|(-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?)) *(?:/[ -~]*)?")


class FitsHeader:
    """The cards of a FITS header by keyword, each parsed only when it is requested."""

    def __init__(self, cards: dict[str, str]) -> None:
        self._cards = cards

    def text(self, keyword: str) -> str:
        """Return a card's value as text, or "" if the card is missing or blank."""
        if keyword not in self._cards:
            return ""
        if plain := _PLAIN_VALUE.fullmatch(self._cards[keyword], 10):
            return (plain[1] or plain[2] or "").strip()
        from astropy.io.fits import Card, VerifyError

        try:
            value = Card.fromstring(self._cards[keyword]).value
        except (VerifyError, ValueError):
            raise InputError(f"FITS card {keyword} is damaged", code="damaged-fits") from None
        return str(value).strip() if isinstance(value, str | int | float) else ""

    def count(self, keyword: str) -> int:
        """Return the value of a required card that holds a non-negative integer."""
        text = self.text(keyword)
        if not text.isdecimal():
            raise InputError(
                f"FITS card {keyword} is missing or not a whole number", code="damaged-fits"
            )
        return int(text)

    def number(self, keyword: str, default: float) -> float:
        """Return a card's numeric value, or `default` if the card is missing or blank."""
        try:
            return float(self.text(keyword) or default)
        except ValueError:
            raise InputError(f"FITS card {keyword} is not a number", code="damaged-fits") from None


@dataclass(frozen=True)
class FitsColumn:
    """The name and layout of one column of a binary table."""

    name: str
    position: int  # from 1, as in TTYPEn
    code: str  # the letter of its TFORM
    repeat: int  # values in each row
    offset_bytes: int  # from the start of the row


class BinaryTable:
    """A FITS binary table. Its values come from a stream, so `read` can be called only once."""

    def __init__(self, data: bytes) -> None:
        self._stream = Unpacker(data, MAX_SKYMAP_BYTES)
        self.header = self._read_headers()
        self._rows = self.header.count("NAXIS2")
        self._row_bytes = self.header.count("NAXIS1")
        self.columns = self._describe_columns()
        if self._rows == 0 or self._row_bytes == 0:
            raise InputError("the FITS table is empty", code="empty-table")
        check_unpacked(self._rows * self._row_bytes, MAX_SKYMAP_BYTES)

    def length(self, name: str) -> int:
        """Return the number of values in a column. Old maps put 1024 values in each row."""
        return self._rows * self.columns[name].repeat

    def unit(self, name: str) -> str:
        """Return a column's unit, or "" if it has none."""
        return self.header.text(f"TUNIT{self.columns[name].position}")

    def read(self, names: Sequence[str]) -> list[NDArray[Any]]:
        """Return the named columns, all of equal length, as flat int64 or float64 arrays."""
        columns = [self.columns[name] for name in names]
        for column in columns:
            if column.code not in _NUMBER_TYPES or not 0 < column.repeat == columns[0].repeat:
                raise InputError(
                    f"column {column.name} does not hold one number for each pixel",
                    code="bad-column",
                )
        arrays = [
            np.empty((self._rows, column.repeat), np.float64 if column.code in "ED" else np.int64)
            for column in columns
        ]
        rows_per_chunk = max(1, _CHUNK_BYTES // self._row_bytes)
        for start in range(0, self._rows, rows_per_chunk):
            rows = min(rows_per_chunk, self._rows - start)
            chunk = self._read_exactly(rows * self._row_bytes)
            for column, array in zip(columns, arrays, strict=True):
                with np.errstate(invalid="ignore"):  # Converting a signalling NaN must not warn.
                    array[start : start + rows] = self._column_in_chunk(chunk, rows, column)
        self._stream.skip_rest()
        return [self._scaled(array.ravel(), c) for c, array in zip(columns, arrays, strict=True)]

    def _column_in_chunk(self, chunk: bytes, rows: int, column: FitsColumn) -> NDArray[Any]:
        """Return one column of a chunk of rows without copying, with shape (rows, repeat)."""
        dtype = np.dtype(_NUMBER_TYPES[column.code])
        strides = (self._row_bytes, dtype.itemsize)
        return np.ndarray((rows, column.repeat), dtype, chunk, column.offset_bytes, strides)

    def _scaled(self, values: NDArray[Any], column: FitsColumn) -> NDArray[Any]:
        """Apply the column's scaling: physical value = stored value × TSCAL + TZERO."""
        scale = self.header.number(f"TSCAL{column.position}", 1)
        zero = self.header.number(f"TZERO{column.position}", 0)
        if (scale, zero) == (1, 0):
            return values
        if scale == 1 and column.code in "IJK" and zero == 2 ** (8 * _ITEM_BYTES[column.code] - 1):
            # FITS stores an unsigned integer as a signed one, minus half its range.
            return values - np.int64(-int(zero))
        with np.errstate(all="ignore"):
            return values * scale + zero

    def _read_exactly(self, size: int) -> bytes:
        piece = self._stream.read(size)
        if len(piece) < size:
            raise InputError("the FITS file is cut short", code="file-truncated")
        return piece

    def _read_headers(self) -> FitsHeader:
        """Read up to the table's data, and return its header merged over the primary header."""
        cards: dict[str, str] = {}
        for number in range(MAX_FITS_HEADER_BYTES // BLOCK_BYTES):
            block = self._read_exactly(BLOCK_BYTES) if number else self._read_first_block()
            if not _collect_cards(block, cards):
                continue
            header = FitsHeader(cards)
            if header.text("XTENSION") == "BINTABLE":
                return header
            if "XTENSION" in cards or header.count("NAXIS"):
                raise InputError(
                    "the FITS file does not start with a HEALPix table", code="not-a-sky-map"
                )
        raise InputError(
            f"FITS header longer than the limit of {MAX_FITS_HEADER_BYTES // MIB} MiB",
            code="file-too-large",
        )

    def _read_first_block(self) -> bytes:
        """Return the first header block, after checking that the file is FITS."""
        if self._stream.read(len(FITS_MAGIC)) != FITS_MAGIC:
            raise InputError("not a FITS file", code="not-fits")
        return FITS_MAGIC + self._read_exactly(BLOCK_BYTES - len(FITS_MAGIC))

    def _describe_columns(self) -> dict[str, FitsColumn]:
        """Return the columns by upper-case name, from the TTYPE and TFORM cards."""
        columns = {}
        offset_bytes = 0
        for position in range(1, self.header.count("TFIELDS") + 1):
            tform = re.fullmatch(r"(\d*)([A-Z])", self.header.text(f"TFORM{position}"))
            if not tform or tform[2] not in _ITEM_BYTES:
                raise InputError(
                    f"FITS card TFORM{position} is missing or of an unknown type",
                    code="damaged-fits",
                )
            name = self.header.text(f"TTYPE{position}").upper() or f"COLUMN{position}"
            if name in columns:
                raise InputError(
                    f"the FITS table has two columns named {name}", code="duplicate-column"
                )
            columns[name] = FitsColumn(name, position, tform[2], int(tform[1] or 1), offset_bytes)
            offset_bytes += columns[name].repeat * _ITEM_BYTES[tform[2]]
        if offset_bytes != self._row_bytes:
            raise InputError(
                "the FITS columns do not add up to the row length, NAXIS1", code="damaged-fits"
            )
        return columns


def _collect_cards(block: bytes, cards: dict[str, str]) -> bool:
    """Add a header block's value cards to `cards`, and return whether it has the END card."""
    text = block.decode("latin-1")
    for start in range(0, BLOCK_BYTES, _CARD_BYTES):
        card = text[start : start + _CARD_BYTES]
        if card.startswith("END     "):
            return True
        if card[8:10] == "= ":
            cards[card[:8].rstrip()] = card
    return False
