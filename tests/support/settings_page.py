"""The tables of docs/settings.md, from the code. Run it to rewrite them."""

import json
from typing import Literal, get_args, get_origin

from pydantic_core import to_jsonable_python

from gwnu.settings.connections import KafkaConnection, NamedSection
from gwnu.settings.daemon import Settings
from gwnu.settings.loading import sections_in
from gwnu.settings.sinks import SinkFilters
from gwnu.settings.sources import BaseSource
from support.pages import rewrite, table

SHARED = {
    NamedSection: "Every source and sink",
    BaseSource: "Every source",
    KafkaConnection: "Every Kafka source and sink",
    SinkFilters: "Every sink",
}


def _row(name, field):
    default = "required" if field.is_required() else to_jsonable_python(field.default)
    default = (
        default
        if field.is_required()
        else ""
        if default in (None, "")
        else f"`{json.dumps(default)}`"
    )
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
    assert field.description, f"{name} has no description"
    return f"`{name}`", default, field.description + listed


def _sections(model, title, path=""):
    inherited = {
        name
        for base in SHARED
        if issubclass(model, base) and model is not base
        for name, field in base.model_fields.items()
        if model.model_fields[name].default == field.default
    }
    fields = {
        name: field
        for name, field in model.model_fields.items()
        if name not in {*inherited, "kind"}
    }
    rows = [
        _row(name, field)
        for name, field in fields.items()
        if not any(sections_in(field.annotation))
    ]
    yield f"## {title}\n\n{table(['key', 'default', 'meaning'], rows)}"
    for name, field in fields.items():
        for section in sections_in(field.annotation):
            kind = section.model_fields.get("kind")
            heading = (
                f'`[[{name}]]`, `kind = "{get_args(kind.annotation)[0]}"`'
                if kind
                else f"`[[{path}{name}]]`"
                if get_origin(field.annotation) is tuple
                else f"`[{path}{name}]`"
            )
            yield from _sections(section, heading, f"{path}{name}.")


def reference():
    top, *rest = _sections(Settings, "Top level")
    shared = [text for model, title in SHARED.items() for text in _sections(model, title)]
    return "\n\n".join([top, *shared, *rest])


if __name__ == "__main__":
    rewrite("settings.md", "reference", reference())
