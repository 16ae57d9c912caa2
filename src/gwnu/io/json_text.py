"""Parses JSON text that holds one value or several in a row, as JSON Lines does."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from gwnu.io.fields import abbreviated
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_NESTING, MAX_RECORDS, TOO_DEEP

_SPACE = re.compile(r"\s*")
_TOO_MANY = f"more records than the limit of {MAX_RECORDS:,}"


def read_values(text: str) -> Iterator[tuple[int, Any]]:
    """Yield each top-level value, with the number of the line on which it starts."""
    if text.count("{") > MAX_RECORDS or text.count("[") > MAX_RECORDS:
        raise InputError(_TOO_MANY, code="too-many-records")
    decoder = json.JSONDecoder(object_pairs_hook=_dict_with_unique_keys)
    line = 1
    previous_start = 0
    end = 0
    for _ in range(MAX_RECORDS + 1):
        space = _SPACE.match(text, end)
        if not space or space.end() == len(text):
            return
        start = space.end()
        line += text.count("\n", previous_start, start)
        previous_start = start
        try:
            value, end = decoder.raw_decode(text, start)
            if text.count("{", start, end) + text.count("[", start, end) > MAX_NESTING:
                _check_nesting(value)
        except json.JSONDecodeError as error:
            location = f"line {error.lineno}, column {error.colno}"
            raise InputError(
                f"{location}: damaged JSON: {error.msg.removesuffix(' at')}", code="damaged-json"
            ) from None
        except RecursionError:
            raise InputError(f"line {line}: {TOO_DEEP}", code="nested-too-deep") from None
        except ValueError as error:
            code = error.code if isinstance(error, InputError) else "damaged-json"
            raise InputError(f"line {line}: {error}", code=code) from None
        yield line, value
    raise InputError(_TOO_MANY, code="too-many-records")


def _dict_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and raise if a key appears twice.

    Python would silently keep the last value, which may be the wrong one.
    """
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {abbreviated(key)} appears twice", code="duplicate-key")
    return fields


def _check_nesting(value: Any) -> None:
    """Raise if lists and objects are nested more than `MAX_NESTING` levels deep."""
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_NESTING):
        members = (node.values() if isinstance(node, dict) else node for node in level)
        level = [item for items in members for item in items if type(item) in (dict, list)]
    if level:
        raise InputError(TOO_DEEP, code="nested-too-deep")
