"""Avro container files, in which SCiMMA carries LVK's alerts."""

import io
from collections.abc import Iterator
from typing import Any

import fastavro

from gwnu.io.fields import abbreviated
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_NESTING, TOO_DEEP

AVRO_MAGIC = b"Obj\x01"
_PRIMITIVES = frozenset({"boolean", "int", "long", "float", "double", "bytes", "string"})


def read_records(data: bytes) -> Iterator[dict[str, Any]]:
    """The records of a container, of which there is at least one."""
    try:
        reader = fastavro.reader(io.BytesIO(data))
        if reader.codec != "null":  # fastavro puts no bound on what it unpacks
            raise InputError(
                f"Avro codec {abbreviated(reader.codec)}; LVK's alerts are not compressed"
            )
        _check_schema(reader.writer_schema, set(_PRIMITIVES), MAX_NESTING)
        record = None
        for record in reader:
            if not isinstance(record, dict):
                raise InputError("the Avro file does not hold records")
            yield record
    except InputError:
        raise
    except Exception as error:  # fastavro lets through whatever damaged data provokes
        raise InputError(f"damaged Avro data: {abbreviated(str(error) or repr(error))}") from None
    if record is None:
        raise InputError("the Avro file ends before its first record")


def _check_schema(schema: Any, known: set[str], levels: int) -> None:
    """Refuse types that contain themselves or take no bytes: reading those need never end."""
    if levels == 0:
        raise InputError(TOO_DEEP)
    match schema:
        case str() if schema in known:
            members = []
        case list():
            members = [member for member in schema if member != "null"]
        case {"type": "record", "fields": [_, *_] as fields}:
            members = [field["type"] for field in fields]
        case {"type": "array", "items": member} | {"type": "map", "values": member}:
            members = [member]
        case {"type": kind} if kind == "enum" or kind in _PRIMITIVES:
            members = []
        case _:
            raise InputError(f"the Avro type {abbreviated(schema)} has no place in an LVK alert")
    for member in members:
        _check_schema(member, known, levels - 1)
    if isinstance(schema, dict) and "name" in schema:
        known.add(schema["name"])
