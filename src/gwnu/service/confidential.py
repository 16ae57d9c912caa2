"""Removes the times, directions and energies of neutrinos from texts that go into the log.

Tracks are confidential, and an error may quote any part of its input, in a way that nobody foresaw.
So this does not look for values to remove. It keeps only what cannot be a value: words, the names
of fields, places such as "line 5", and ids.
"""

import re
import traceback
from collections.abc import Callable

from gwnu.io.tables.cells import is_content_id

HIDDEN = "<hidden>"

_LONGEST_WORD = 80  # which also bounds the time that matching takes
# A name starts with a letter. Its only numbers are those in names such as C1, KM3NeT, log10_energy,
# radius_90_deg and RAJ2000, or an index, as in coincident_events.0.
_NUMBER_IN_NAME = r"(?<=[A-Za-z_])(?:[123]|10|50|68|90|2000)(?![\d.-])|(?<=s)\.\d{1,2}(?!\d)"
_NAME = rf"(?:[A-Za-z_'./-]|{_NUMBER_IN_NAME}){{1,40}}"
_WORD = re.compile(rf"""[-=(\[{{'"`]*(?:{_NAME}(?:\(['"]?(?:{_NAME})?)?)?[)\]}}'"`.,:;?]*""")
_QUOTED = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_PART = re.compile(
    r"(?P<place>\b(?:line|row|record|column) \d+(?:[:,](?= )|$))"
    r"|\bid '(?P<id>[^'\s]+)'"
    rf"|(?P<quoted>{_QUOTED})(?!\w)"
    r"|\S+"
)
_REPEATED = re.compile(rf"{HIDDEN}(?:,? {HIDDEN})+")
_PLAIN_ID = re.compile(r"[\w-]+")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def hide_values(text: str) -> str:
    """Return the text with "<hidden>" for each number, and for each quotation that holds one."""
    return _REPEATED.sub(HIDDEN, _PART.sub(_loggable_part, text))


def _loggable_part(part: re.Match[str]) -> str:
    """Return a place, an id, a quotation or a word as it may be logged."""
    if part["place"]:
        return part[0]
    if part["id"]:
        return f"id '{loggable_id(part['id'])}'"
    if all(len(word) <= _LONGEST_WORD and _WORD.fullmatch(word) for word in part[0].split()):
        return part[0]
    return HIDDEN + part[0][-1] if part[0][-1] in ",:;" else HIDDEN


def loggable_id(neutrino_id: str) -> str:
    """Return a neutrino's id, or "<hidden>" if it may give away the neutrino's values.

    An id that gwnu made is a hash, against which guesses of the values could be tested. An id with
    a date, a decimal point or a colon may be a time or a position.
    """
    is_plain = _PLAIN_ID.fullmatch(neutrino_id) and not _DATE.search(neutrino_id)
    return neutrino_id if is_plain and not is_content_id(neutrino_id) else HIDDEN


def traceback_without_values(error: BaseException, redact: Callable[[str], str]) -> str:
    """Return a traceback with all its frames, but with the values hidden in every message.

    `redact` hides secrets. It goes first, because it would not recognise a partly hidden one.
    """
    parts = map(redact, traceback.format_exception(error))
    lines = (part if part.startswith('  File "') else hide_values(part) for part in parts)
    return "".join(lines).removesuffix("\n")
