"""Reads single values of a table or record, as people and spreadsheets write them."""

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

_BLANKS = frozenset({"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "none", "null", "<na>"})
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d+")  # a long id as a spreadsheet shows it: 1.23457E+11
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
# "2,100" could mean 2.1 or 2100.
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# These commas must separate thousands: there are at least two, or a decimal point follows.
_COMMA_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}((,\d{3}){2,}|(,\d{3})+\.\d+)")
_COMMA_NUMBER = re.compile(r"\s*[+-]?\d+,\d+([eE][+-]?\d+)?\s*")
_SWAP_COMMA_AND_POINT = str.maketrans(",.", ".,")
_PLAIN_IDS = re.compile(r"[\w.:-]+", re.ASCII)
_MAX_EXACT_INTEGER = 1e15
_FIVE_FLOATS = struct.Struct("<5d")


def is_blank(cell: object) -> bool:
    """Return whether a cell means "no value": None, NaN, or a text such as "" or "n/a"."""
    if isinstance(cell, str):
        return cell.strip().lower() in _BLANKS
    return cell is None or (isinstance(cell, numbers.Real) and cell != cell)


def read_number(cell: Any) -> float:
    """Read a number, or a text whose decimal mark is normally a point. Booleans are rejected."""
    try:
        if cell is not True and cell is not False:
            return float(cell)
    except (ValueError, TypeError, OverflowError):
        if isinstance(cell, str):
            return _read_typeset_number(cell)
    raise InputError("not a number", code="not-a-number")


def read_comma_number(cell: str) -> float:
    """Read a text whose decimal mark is a comma."""
    return read_number(cell.translate(_SWAP_COMMA_AND_POINT))


def _read_typeset_number(text: str) -> float:
    """Read a number with a Unicode minus, thousands separators or an unambiguous decimal comma."""
    text = _SPACED_THOUSANDS.sub("", text.strip().replace("−", "-"))
    if _AMBIGUOUS_COMMA.fullmatch(text):
        raise InputError(
            "its mark may be decimal or for thousands; "
            "use one decimal mark throughout and none for thousands",
            code="decimal-mark-ambiguous",
        )
    try:
        return float(text.replace(",", "" if _COMMA_THOUSANDS.fullmatch(text) else "."))
    except ValueError:
        raise InputError("not a number", code="not-a-number") from None


def last_digit_step(cell: Any) -> float:
    """Return the place value of a number's last written digit: 0.01 for "1.25", 100 for "1.2e3".

    A trailing ".0" is ignored, because programs append it to whole numbers. The result is at most
    1e9.
    """
    text = (cell if isinstance(cell, str) else repr(float(cell))).strip().removesuffix(".0")
    digits, _, exponent = text.lower().partition("e")
    mark_index = max(digits.rfind("."), digits.rfind(","))
    decimals = sum(map(str.isdigit, digits[mark_index:])) if mark_index >= 0 else 0
    return 10.0 ** min(int(exponent.replace("−", "-") or 0) - decimals, 9)


def last_digit_steps(column: Sequence[Any]) -> Floats:
    """Return `last_digit_step` for a whole column of numbers with decimal points, but faster."""
    texts = [(c.strip() if type(c) is str else repr(float(c))).removesuffix(".0") for c in column]
    joined = "".join(texts)
    if "e" in joined or "E" in joined:
        return np.array([last_digit_step(text) for text in texts])
    return 10.0 ** -np.array([len(text.partition(".")[2]) for text in texts], np.float64)


def check_not_rounded(cell: Any) -> None:
    """Reject a number such as 1.13E+09, which a spreadsheet has rounded to tens or more."""
    if isinstance(cell, str) and _ROUNDED_ID.fullmatch(cell.upper()) and last_digit_step(cell) > 1:
        raise InputError(
            "rounded by a spreadsheet; format the column as text", code="rounded-by-spreadsheet"
        )


def shows_decimal_comma(cell: object) -> bool:
    """Return whether a cell is a number whose comma can only be a decimal mark."""
    return (
        isinstance(cell, str)
        and bool(_COMMA_NUMBER.fullmatch(cell))
        and not _AMBIGUOUS_COMMA.fullmatch(cell.strip())
    )


def read_flag(cell: object) -> bool:
    """Read true/false, yes/no or 1/0."""
    try:
        return _FLAGS[re.sub("[.,]0+$", "", str(cell).strip().lower())]
    except KeyError:
        raise InputError("should be true or false", code="bad-flag") from None


def read_id(cell: object) -> str:
    """Read a neutrino's id from a text or a whole number."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _MAX_EXACT_INTEGER:
        cell = int(cell)  # spreadsheets, and columns with gaps, store whole numbers as floats
    if isinstance(cell, bool) or not isinstance(cell, str | numbers.Integral):
        raise InputError("should be text or a whole number", code="bad-id")
    text = str(cell).strip()
    if "\ufffd" in text:
        raise InputError("in an unknown encoding; save the file as UTF-8", code="encoding-unknown")
    if not 0 < len(text) <= MAX_ID_LENGTH or not text.isprintable():
        raise InputError(f"should be 1 to {MAX_ID_LENGTH} printable characters", code="bad-id")
    if _ROUNDED_ID.fullmatch(text):  # different events would then count as one
        raise InputError(
            "rounded by a spreadsheet; format the column as text", code="rounded-by-spreadsheet"
        )
    return text


def are_plain_ids(column: Sequence[Any]) -> bool:
    """Return whether no cell is blank and `read_id` would leave every cell unchanged."""
    if set(map(type, column)) != {str} or not _BLANKS.isdisjoint(map(str.lower, column)):
        return False
    joined = "".join(column)
    return max(map(len, column)) <= MAX_ID_LENGTH and bool(_PLAIN_IDS.fullmatch(joined))


def content_id(
    time_s: float, ra_deg: float, dec_deg: float, sigma_deg: float, energy_gev: float | None
) -> str:
    """Return an id for a neutrino that has none, by hashing its measured values.

    The id is the same in whichever file or row the neutrino appears.
    """
    content = _FIVE_FLOATS.pack(time_s, ra_deg, dec_deg, sigma_deg, energy_gev or 0)
    return hashlib.blake2b(content, digest_size=8).hexdigest()


def is_content_id(text: str) -> bool:
    """Return whether an id has the form of those that `content_id` returns."""
    return bool(re.fullmatch(r"[0-9a-f]{16}", text))
