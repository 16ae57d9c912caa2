"""Single values of a table or a record, as people and spreadsheets write them."""

import hashlib
import numbers
import re
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_ID_LENGTH
from gwnu.model.skymap import Floats

_BLANKS = frozenset({"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "none", "null"})
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d+")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Groups of thousands that cannot be a fraction: there are two of them, or a fraction follows.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}((,\d{3}){2,}|(,\d{3})+\.\d+)")
_SWAP_MARKS = str.maketrans(",.", ".,")
_PLAIN_IDS = re.compile(r"[\w.:-]+", re.ASCII)
_EXACT_BELOW = 1e15
_FIVE_FLOATS = struct.Struct("<5d")


def is_blank(cell: object) -> bool:
    """Whether a cell is one of the ways to write "no value"."""
    if isinstance(cell, str):
        return cell.strip().lower() in _BLANKS
    return cell is None or (isinstance(cell, numbers.Real) and cell != cell)


def read_number(cell: Any) -> float:
    """A number, or text with a decimal point."""
    try:
        if cell is not True and cell is not False:
            return float(cell)
    except (ValueError, TypeError, OverflowError):
        if isinstance(cell, str):
            return _read_typeset_number(cell)
    raise InputError("not a number")


def read_comma_number(cell: str) -> float:
    """Text with a decimal comma."""
    return read_number(cell.translate(_SWAP_MARKS))


def _read_typeset_number(text: str) -> float:
    text = _SPACED_THOUSANDS.sub("", text.strip().replace("−", "-"))
    if _AMBIGUOUS.fullmatch(text):
        raise InputError(
            "its mark may be decimal or for thousands; "
            "use one decimal mark throughout and none for thousands"
        )
    try:
        return float(text.replace(",", "" if _GROUPED.fullmatch(text) else "."))
    except ValueError:
        raise InputError("not a number") from None


def step_of(cell: Any) -> float:
    """What the last digit of a number is worth. Programs add ".0" to a whole one."""
    text = (cell if isinstance(cell, str) else repr(float(cell))).strip().removesuffix(".0")
    digits, _, exponent = text.lower().partition("e")
    mark = max(digits.rfind("."), digits.rfind(","))
    decimals = sum(map(str.isdigit, digits[mark:])) if mark >= 0 else 0
    return 10.0 ** min(int(exponent.replace("−", "-") or 0) - decimals, 9)


def steps_of(column: Sequence[Any]) -> Floats:
    """`step_of` for many plain numbers."""
    texts = [(c.strip() if type(c) is str else repr(float(c))).removesuffix(".0") for c in column]
    joined = "".join(texts)
    if "e" in joined or "E" in joined:
        return np.array([step_of(text) for text in texts])
    return 10.0 ** -np.array([len(text.partition(".")[2]) for text in texts], np.float64)


def read_flag(cell: object) -> bool:
    try:
        return _FLAGS[str(cell).strip().lower()]
    except KeyError:
        raise InputError("should be true or false") from None


def read_id(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_BELOW:
        cell = int(cell)  # as a spreadsheet or a column with gaps holds a whole number
    if isinstance(cell, bool) or not isinstance(cell, str | numbers.Integral):
        raise InputError("should be text or a whole number")
    text = str(cell).strip()
    if "\ufffd" in text:
        raise InputError("in an unknown encoding; save the file as UTF-8")
    if not 0 < len(text) <= MAX_ID_LENGTH or not text.isprintable():
        raise InputError(f"should be 1 to {MAX_ID_LENGTH} printable characters")
    if _ROUNDED_ID.fullmatch(text):  # different events would then count as one
        raise InputError("rounded by a spreadsheet; format the column as text")
    return text


def are_plain_ids(column: Sequence[Any]) -> bool:
    """Whether `read_id` would give every cell back as it is, and none is blank."""
    if set(map(type, column)) != {str} or not _BLANKS.isdisjoint(map(str.lower, column)):
        return False
    joined = "".join(column)
    return max(map(len, column)) <= MAX_ID_LENGTH and bool(_PLAIN_IDS.fullmatch(joined))


def content_id(
    time_s: float, ra_deg: float, dec_deg: float, sigma_deg: float, energy_gev: float | None
) -> str:
    """An id for a neutrino that has none: the same in whichever file or row it appears."""
    content = _FIVE_FLOATS.pack(time_s, ra_deg, dec_deg, sigma_deg, energy_gev or 0)
    return hashlib.blake2b(content, digest_size=8).hexdigest()
