"""Codes that identify a warning or an error, whatever its wording.

A warning is a plain text, in results, notices and the store alike. So its code is part of the
text, at the end and in square brackets: "No calibration table fits. [uncalibrated]".
"""

import re

_CODE = re.compile(r" \[([a-z][a-z0-9]*(?:-[a-z0-9]+)*)\]$")


def with_code(text: str, code: str) -> str:
    """Return the text followed by its code, which is lower-case words joined by hyphens."""
    return f"{text} [{code}]"


def code_of(text: str) -> str | None:
    """Return the code at the end of a text. Texts that earlier releases stored have none."""
    match = _CODE.search(text)
    return match[1] if match else None


def without_code(text: str) -> str:
    """Return the text alone, for prose such as a GCN Circular."""
    return _CODE.sub("", text)
