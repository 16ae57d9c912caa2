"""The way in for every message and file, which are told apart by their content."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any

from pydantic import BaseModel

from gwnu.io import json_text
from gwnu.io.decoding import FITS_MAGIC, Unpacker, decode
from gwnu.io.fields import Time, abbreviated, validated
from gwnu.io.gw import avro, lvk_json, lvk_voevent
from gwnu.io.gw.skymap_reader import is_healpix, read_map_header
from gwnu.io.neutrinos import icecube, km3net
from gwnu.io.neutrinos.records import read_records
from gwnu.io.tables import formats
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.voevent import read_voevent
from gwnu.model.errors import InputError, located
from gwnu.model.events import Heartbeat, Message, Neutrino
from gwnu.model.input_limits import MAX_UNPACKED_BYTES

# A table's title may start with a bracket too. JSON under a remark is told that it is damaged.
_JSON_START = re.compile(r'\s*+(?:(?:#|//|```).*+\s*+)*+(\{|\[\s*+([\[\]{"]|$))')
_XML_START = re.compile(r"\s*<")
_TEXT_NOTICE_START = re.compile(r"\s*TITLE:\s+GCN/")
_ICECUBE_IVORN = re.compile(r"#ICECUBE_(GOLD|BRONZE|CASCADE)_", re.IGNORECASE)
_NOTICE_KEYS = frozenset(
    {"superevent_id", "alert_datetime", "$schema", "ivorn", "VOEvent", "voe:VOEvent"}
)
_LIST_KEYS = ("neutrinos", "events", "records", "data")


def read_messages(data: bytes, column_mapping: ColumnMapping | None = None) -> list[Message]:
    """Everything in a Kafka message or a file. If any part is damaged, none is returned."""
    column_mapping = column_mapping or ColumnMapping()
    if is_fits(data) and is_healpix(data):
        read_map_header(data)  # which refuses a neutrino's map by name
        raise InputError("a bare sky map, not an alert or neutrinos; give it to `gwnu score`")
    data = Unpacker(data, MAX_UNPACKED_BYTES).read_rest()
    if data.startswith(avro.AVRO_MAGIC):
        return [lvk_json.read_alert(record) for record in avro.read_records(data)]
    if data.startswith(formats.BINARY_MAGIC):
        return [*formats.read_binary(data, column_mapping)]
    text = decode(data)
    if not text or text.isspace():
        raise InputError("it is empty")
    if _JSON_START.match(text):
        return _read_json(text, column_mapping)
    if formats.VOTABLE_START.match(text):
        return [*formats.read_votable(text, column_mapping)]
    if _XML_START.match(text):
        return [_read_xml(text)]
    if _TEXT_NOTICE_START.match(text):
        raise InputError("GCN's classic text notices are not read; use the JSON or the VOEvent")
    return [*formats.read_text(text, column_mapping)]


def is_fits(data: bytes) -> bool:
    """Whether this starts like a FITS file, gzipped or not."""
    try:
        return Unpacker(data, len(FITS_MAGIC)).read(len(FITS_MAGIC)) == FITS_MAGIC
    except InputError:
        return False


def read_neutrino_records(
    records: Iterable[Mapping[str, object]], column_mapping: ColumnMapping | None = None
) -> list[Neutrino]:
    """Neutrinos from mappings with the keys of a JSON record, or the names of a table."""
    placed = [(f"record {number}: ", record) for number, record in enumerate(records, start=1)]
    for place, record in placed:
        if not isinstance(record, Mapping):
            raise InputError(f"{place}{abbreviated(record)} is not a mapping")
    neutrinos = []
    for (place, _), neutrino in zip(
        placed, read_records(placed, column_mapping or ColumnMapping()), strict=True
    ):
        if not isinstance(neutrino, Neutrino):
            raise InputError(f"{place}a retraction, not a neutrino; leave both out")
        neutrinos.append(neutrino)
    return neutrinos


def _read_xml(text: str) -> Message:
    voevent = read_voevent(text)
    if "GraceID" in voevent.values:
        return lvk_voevent.read_alert(voevent)
    if _ICECUBE_IVORN.search(voevent.ivorn):
        return icecube.read_voevent_alert(voevent)
    if "km3net" in voevent.ivorn.lower():
        return km3net.read_voevent_alert(voevent)
    raise InputError(
        f"the VOEvent {abbreviated(voevent.ivorn)} is neither an LVK alert "
        "nor an IceCube Gold, Bronze or cascade alert, nor one of KM3NeT's"
    )


def _read_json(text: str, column_mapping: ColumnMapping) -> list[Message]:
    messages: list[Message | None] = []  # with None for each record, since those are read together
    records = []
    for place, fields in _placed_objects(text):
        if not isinstance(fields, dict):
            raise InputError(f"{place}{abbreviated(fields)} is not a JSON object")
        if "gwnu_version" in fields:  # one of our own notices, which must never feed the search
            continue
        if _NOTICE_KEYS.isdisjoint(fields):
            message = None
        else:
            with located(place.removesuffix(": ")) if place else nullcontext():
                message = _read_notice(fields)
        messages.append(message)
        if message is None:
            records.append((place, fields))
    read = iter(read_records(records, column_mapping))
    return [message or next(read) for message in messages]


def _placed_objects(text: str) -> Iterator[tuple[str, object]]:
    """Each object, after the prefix with which an error would point to it."""
    values = list(json_text.read_values(text))
    for line, value in values:
        place = f"line {line}: " if len(values) > 1 else ""
        if (listed := _listed(value)) is None:
            yield place, value
        else:
            yield from ((f"{place}record {n}: ", item) for n, item in enumerate(listed, start=1))


def _listed(value: Any) -> list[Any] | None:
    """The records of `[…]` or of `{"neutrinos": […]}`; None if the value is itself a record."""
    if isinstance(value, list):
        return value
    if not isinstance(value, dict) or "gwnu_version" in value or "$schema" in value:
        return None
    if value.keys().isdisjoint(_LIST_KEYS):
        return None
    lists = [value[key] for key in _LIST_KEYS if isinstance(value.get(key), list)]
    # A `test` or a time beside the list would be lost.
    if len(lists) != 1 or not ColumnMapping().quantities(value) <= {"id", "name", "detector"}:
        return None
    levels = [value, *(value[key] for key in ("meta", "metadata") if type(value.get(key)) is dict)]
    shared = {
        key: each
        for level in levels
        for key, each in level.items()
        if key.lower().endswith(("unit", "units")) or key.lower() == "detector"
    }
    return (
        [shared | item if isinstance(item, dict) else item for item in lists[0]]
        if shared
        else lists[0]
    )


class _Heartbeat(BaseModel):
    alert_datetime: Time


def _read_notice(fields: dict[str, Any]) -> Message | None:
    """None for a plain record of a neutrino."""
    if {"ivorn", "What"} <= fields.keys() or not {"VOEvent", "voe:VOEvent"}.isdisjoint(fields):
        raise InputError("a VOEvent that was converted to JSON; use its XML, or the JSON alert")
    if "superevent_id" in fields and not {"alert_type", "time_created"}.isdisjoint(fields):
        return lvk_json.read_alert(fields)
    if "alert_datetime" in fields or "/gcn/" in str(fields.get("$schema")):
        return _read_gcn_notice(fields)
    return None


def _read_gcn_notice(fields: dict[str, Any]) -> Message:
    schema = str(fields.get("$schema", "")).rpartition("/notices/")[2]
    mission = str(fields.get("mission", "")).lower()
    if schema.startswith("km3net") or mission == "km3net":
        return km3net.read_alert(fields)
    if "lvk_nu_track_search" in schema or "n_events_coincident" in fields:
        return icecube.read_track_list(fields)
    if "single_neutrino_alerts" in schema or (mission == "icecube" and "nu_energy" in fields):
        return icecube.read_alert(fields)
    if fields.keys() <= {"$schema", "alert_datetime"}:
        return Heartbeat(validated(_Heartbeat, fields).alert_datetime)
    raise InputError(
        f"a GCN notice of a kind that gwnu does not read: {abbreviated(schema or mission)}"
    )
