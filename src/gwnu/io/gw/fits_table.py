"""The first binary table of a FITS file, read as a stream.

That is several times faster than opening the file with astropy, which is slow even to import, and
lets every size be checked before anything is unpacked. Only an unusual card goes to astropy.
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
# Text without a quote in it, or a decimal number; then any comment.
_PLAIN_VALUE = re.compile(r" *(?:'([ -&(-~]*)'|(-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?)) *(?:/[ -~]*)?")


class FitsHeader:
    """Cards by keyword, parsed only when they are asked for."""

    def __init__(self, cards: dict[str, str]) -> None:
        self._cards = cards

    def text(self, keyword: str) -> str:
        """A card's value, or "" if it is missing or blank."""
        if keyword not in self._cards:
            return ""
        if plain := _PLAIN_VALUE.fullmatch(self._cards[keyword], 10):
            return (plain[1] or plain[2] or "").strip()
        from astropy.io.fits import Card, VerifyError

        try:
            value = Card.fromstring(self._cards[keyword]).value
        except (VerifyError, ValueError):
            raise InputError(f"FITS card {keyword} is damaged") from None
        return str(value).strip() if isinstance(value, str | int | float) else ""

    def count(self, keyword: str) -> int:
        text = self.text(keyword)
        if not text.isdecimal():
            raise InputError(f"FITS card {keyword} is missing or not a whole number")
        return int(text)

    def number(self, keyword: str, default: float) -> float:
        try:
            return float(self.text(keyword) or default)
        except ValueError:
            raise InputError(f"FITS card {keyword} is not a number") from None


@dataclass(frozen=True)
class FitsColumn:
    name: str
    position: int  # from 1, as in TTYPEn
    code: str  # the letter of its TFORM
    repeat: int  # values in each row
    offset_bytes: int


class BinaryTable:
    """The header and columns of a table, whose values can be read once."""

    def __init__(self, data: bytes) -> None:
        self._stream = Unpacker(data, MAX_SKYMAP_BYTES)
        self.header = self._read_headers()
        self._rows = self.header.count("NAXIS2")
        self._row_bytes = self.header.count("NAXIS1")
        self.columns = self._describe_columns()
        if self._rows == 0 or self._row_bytes == 0:
            raise InputError("the FITS table is empty")
        check_unpacked(self._rows * self._row_bytes, MAX_SKYMAP_BYTES)

    def length(self, name: str) -> int:
        """How many values a column holds. Old maps put 1024 in each row."""
        return self._rows * self.columns[name].repeat

    def unit(self, name: str) -> str:
        return self.header.text(f"TUNIT{self.columns[name].position}")

    def read(self, names: Sequence[str]) -> list[NDArray[Any]]:
        """Columns of equal length, as native int64 or float64."""
        columns = [self.columns[name] for name in names]
        for column in columns:
            if column.code not in _NUMBER_TYPES or not 0 < column.repeat == columns[0].repeat:
                raise InputError(f"column {column.name} does not hold one number for each pixel")
        arrays = [
            np.empty((self._rows, column.repeat), np.float64 if column.code in "ED" else np.int64)
            for column in columns
        ]
        step = max(1, _CHUNK_BYTES // self._row_bytes)
        for start in range(0, self._rows, step):
            rows = min(step, self._rows - start)
            chunk = self._read_exactly(rows * self._row_bytes)
            for column, array in zip(columns, arrays, strict=True):
                with np.errstate(invalid="ignore"):  # a signalling NaN stays a NaN
                    array[start : start + rows] = self._view(chunk, rows, column)
        self._stream.skip_rest()
        return [self._scaled(array.ravel(), c) for c, array in zip(columns, arrays, strict=True)]

    def _view(self, chunk: bytes, rows: int, column: FitsColumn) -> NDArray[Any]:
        dtype = np.dtype(_NUMBER_TYPES[column.code])
        strides = (self._row_bytes, dtype.itemsize)
        return np.ndarray((rows, column.repeat), dtype, chunk, column.offset_bytes, strides)

    def _scaled(self, values: NDArray[Any], column: FitsColumn) -> NDArray[Any]:
        scale = self.header.number(f"TSCAL{column.position}", 1)
        zero = self.header.number(f"TZERO{column.position}", 0)
        if (scale, zero) == (1, 0):
            return values
        if scale == 1 and column.code in "IJK" and zero == 2 ** (8 * _ITEM_BYTES[column.code] - 1):
            # FITS stores an unsigned integer as a signed one, less half its range.
            return values - np.int64(-int(zero))
        with np.errstate(all="ignore"):
            return values * scale + zero

    def _read_exactly(self, size: int) -> bytes:
        piece = self._stream.read(size)
        if len(piece) < size:
            raise InputError("the FITS file is cut short")
        return piece

    def _read_headers(self) -> FitsHeader:
        """The table's cards, over those of the primary header."""
        cards: dict[str, str] = {}
        for number in range(MAX_FITS_HEADER_BYTES // BLOCK_BYTES):
            block = self._read_exactly(BLOCK_BYTES) if number else self._read_first_block()
            if not _collect_cards(block, cards):
                continue
            header = FitsHeader(cards)
            if header.text("XTENSION") == "BINTABLE":
                return header
            if "XTENSION" in cards or header.count("NAXIS"):
                raise InputError("the FITS file does not start with a HEALPix table")
        raise InputError(f"FITS header longer than the limit of {MAX_FITS_HEADER_BYTES // MIB} MiB")

    def _read_first_block(self) -> bytes:
        if self._stream.read(len(FITS_MAGIC)) != FITS_MAGIC:
            raise InputError("not a FITS file")
        return FITS_MAGIC + self._read_exactly(BLOCK_BYTES - len(FITS_MAGIC))

    def _describe_columns(self) -> dict[str, FitsColumn]:
        columns = {}
        offset_bytes = 0
        for position in range(1, self.header.count("TFIELDS") + 1):
            form = re.fullmatch(r"(\d*)([A-Z])", self.header.text(f"TFORM{position}"))
            if not form or form[2] not in _ITEM_BYTES:
                raise InputError(f"FITS card TFORM{position} is missing or of an unknown type")
            name = self.header.text(f"TTYPE{position}").upper() or f"COLUMN{position}"
            if name in columns:
                raise InputError(f"the FITS table has two columns named {name}")
            columns[name] = FitsColumn(name, position, form[2], int(form[1] or 1), offset_bytes)
            offset_bytes += columns[name].repeat * _ITEM_BYTES[form[2]]
        if offset_bytes != self._row_bytes:
            raise InputError("the FITS columns do not add up to the row length, NAXIS1")
        return columns


def _collect_cards(block: bytes, cards: dict[str, str]) -> bool:
    """Add a block's cards that have values, and say whether it ends its header."""
    text = block.decode("latin-1")
    for start in range(0, BLOCK_BYTES, _CARD_BYTES):
        card = text[start : start + _CARD_BYTES]
        if card.startswith("END     "):
            return True
        if card[8:10] == "= ":
            cards[card[:8].rstrip()] = card
    return False
