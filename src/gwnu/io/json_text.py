"""JSON text as objects: one, a list of them, or one after another as in JSON lines."""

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
    """Each value at the top level, with the line on which it starts."""
    if text.count("{") > MAX_RECORDS or text.count("[") > MAX_RECORDS:
        raise InputError(_TOO_MANY)
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    line, previous, end = 1, 0, 0
    for _ in range(MAX_RECORDS + 1):
        space = _SPACE.match(text, end)
        if not space or (start := space.end()) == len(text):
            return
        line += text.count("\n", previous, start)
        previous = start
        try:
            value, end = decoder.raw_decode(text, start)
            if text.count("{", start, end) + text.count("[", start, end) > MAX_NESTING:
                _check_nesting(value)
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"{place}: damaged JSON: {error.msg.removesuffix(' at')}") from None
        except RecursionError:
            raise InputError(f"line {line}: {TOO_DEEP}") from None
        except ValueError as error:
            raise InputError(f"line {line}: {error}") from None
        yield line, value
    raise InputError(_TOO_MANY)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Python would keep the last of two values for a key, which may be the wrong one."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {abbreviated(key)} appears twice")
    return fields


def _check_nesting(value: Any) -> None:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_NESTING):
        members = (node.values() if isinstance(node, dict) else node for node in level)
        level = [item for items in members for item in items if type(item) in (dict, list)]
    if level:
        raise InputError(TOO_DEEP)
