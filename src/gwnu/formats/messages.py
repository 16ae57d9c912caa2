"""The way in for every message and file, which are told apart by their content."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from gwnu.formats import json_text
from gwnu.formats.alerts import avro, lvk, lvk_voevent
from gwnu.formats.fields import Time, shown, validated
from gwnu.formats.limits import MAX_UNPACKED_BYTES
from gwnu.formats.neutrinos import icecube
from gwnu.formats.neutrinos.columns import quantities
from gwnu.formats.neutrinos.rows import RecordReader
from gwnu.formats.neutrinos.text import read_table
from gwnu.formats.packing import FITS_MAGIC, Unpacker, decode
from gwnu.formats.voevent import read_voevent
from gwnu.model.errors import InputError, located
from gwnu.model.events import Heartbeat, Message, Neutrino

# A table's title may start with a bracket too. JSON under a remark is told that it is damaged.
_JSON_START = re.compile(r'\s*+(?:(?:#|//|```).*+\s*+)*+(\{|\[\s*+([\[\]{"]|$))')
_XML_START = re.compile(r"\s*<")
_TEXT_NOTICE_START = re.compile(r"\s*TITLE:\s+GCN/")
_ICECUBE_IVORN = re.compile(r"#ICECUBE_(GOLD|BRONZE|CASCADE)_", re.IGNORECASE)
_LIST_KEYS = ("neutrinos", "events", "records", "data")


def read_messages(data: bytes) -> list[Message]:
    """Everything in a Kafka message or a file. If any part is damaged, none is returned."""
    if is_skymap(data):
        raise InputError("a bare sky map, not an alert or neutrinos; give it to `gwnu score`")
    data = Unpacker(data, MAX_UNPACKED_BYTES).read_rest()
    if data.startswith(avro.AVRO_MAGIC):
        return [lvk.read_alert(record) for record in avro.read_records(data)]
    text = decode(data)
    if not text or text.isspace():
        raise InputError("it is empty")
    if _JSON_START.match(text):
        return _read_json(text)
    if _XML_START.match(text):
        return [_read_xml(text)]
    if _TEXT_NOTICE_START.match(text):
        raise InputError("GCN's classic text notices are not read; use the JSON or the VOEvent")
    return list(read_table(text))


def is_skymap(data: bytes) -> bool:
    """Whether this starts like a FITS file, gzipped or not."""
    try:
        return Unpacker(data, len(FITS_MAGIC)).read(len(FITS_MAGIC)) == FITS_MAGIC
    except InputError:
        return False


def read_neutrino_records(records: Iterable[Mapping[str, object]]) -> list[Neutrino]:
    """Neutrinos from mappings with the keys of a JSON record, or the names of a table."""
    reader, neutrinos = RecordReader(), []
    for number, record in enumerate(records, start=1):
        with located(f"record {number}"):
            if not isinstance(record, Mapping):
                raise InputError(f"{shown(record)} is not a mapping")
            if not isinstance(neutrino := reader.read(record), Neutrino):
                raise InputError("a retraction, not a neutrino; leave both out")
        neutrinos.append(neutrino)
    reader.finish()
    return neutrinos


def _read_xml(text: str) -> Message:
    voevent = read_voevent(text)
    if "GraceID" in voevent.values:
        return lvk_voevent.read_alert(voevent)
    if _ICECUBE_IVORN.search(voevent.ivorn):
        return icecube.read_voevent_alert(voevent)
    raise InputError(
        f"the VOEvent {shown(voevent.ivorn)} is neither an LVK alert "
        "nor an IceCube Gold, Bronze or cascade alert"
    )


def _read_json(text: str) -> list[Message]:
    reader, messages = RecordReader(), []
    for place, fields in _placed_objects(text):
        try:
            message = _read_object(fields, reader)
        except InputError as error:
            raise InputError(f"{place}{error}") from None
        if message:
            messages.append(message)
    reader.finish()
    return messages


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
    lists = [value[key] for key in _LIST_KEYS if isinstance(value.get(key), list)]
    # A `test` or a time beside the list would be lost.
    return lists[0] if len(lists) == 1 and quantities(list(value)) <= {"id", "name"} else None


class _Heartbeat(BaseModel):
    alert_datetime: Time


def _read_object(fields: object, reader: RecordReader) -> Message | None:
    if not isinstance(fields, dict):
        raise InputError(f"{shown(fields)} is not a JSON object")
    if "gwnu_version" in fields:  # one of our own notices, which must never feed the search
        return None
    if "superevent_id" in fields and not {"alert_type", "time_created"}.isdisjoint(fields):
        return lvk.read_alert(fields)
    if "alert_datetime" in fields or "/gcn/" in str(fields.get("$schema")):
        return _read_gcn_notice(fields)
    return reader.read(fields)


def _read_gcn_notice(fields: dict[str, Any]) -> Message:
    schema = str(fields.get("$schema", "")).rpartition("/notices/")[2]
    mission = str(fields.get("mission", "")).lower()
    if schema.startswith("km3net") or mission == "km3net":
        raise InputError("KM3NeT's notices are not read: gwnu has no model of that detector")
    if "lvk_nu_track_search" in schema or "n_events_coincident" in fields:
        return icecube.read_track_list(fields)
    if "single_neutrino_alerts" in schema or (mission == "icecube" and "nu_energy" in fields):
        return icecube.read_alert(fields)
    if fields.keys() <= {"$schema", "alert_datetime"}:
        return Heartbeat(validated(_Heartbeat, fields).alert_datetime)
    raise InputError(f"a GCN notice of a kind that gwnu does not read: {shown(schema or mission)}")
