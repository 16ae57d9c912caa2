"""Validates a notice against our schema and, where they are at hand, GCN's."""

import functools
import json
from importlib.resources import files

from jsonschema import Draft202012Validator
from referencing import Registry, Resource

from support.data import DATA

OURS = json.loads((files("gwnu.io.notices") / "notice.schema.json").read_text())


@functools.cache
def _validators():
    gcn = [json.loads(path.read_text()) for path in DATA.glob("gcn_schema/**/*.schema.json")]
    if not gcn:
        return [Draft202012Validator({key: OURS[key] for key in OURS if key != "allOf"})]
    registry = Registry().with_resources((s["$id"], Resource.from_contents(s)) for s in gcn)
    [icecube] = [schema for schema in gcn if "lvk_nu_track_search" in schema["$id"]]
    # Closed, so that no field of ours goes undescribed.
    closed = {**OURS, "unevaluatedProperties": False}
    closed["properties"] = {**OURS["properties"], "$schema": {}}
    return [Draft202012Validator(schema, registry=registry) for schema in (closed, icecube)]


def validate(notice):
    for validator in _validators():
        validator.validate(notice)
