"""Reads the settings from a TOML file, the environment and files of secrets."""

import difflib
import json
import os
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gwnu.disk import read_file
from gwnu.io.decoding import decode
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError, located
from gwnu.settings.daemon import Settings
from gwnu.settings.search import SearchSettings

_PREFIX = "GWNU_"
STATE_DIR_VARIABLE = f"{_PREFIX}STATE_DIR"
_SECRETS = ("client_id", "client_secret", "username", "password", "secret", "url")
_LARGEST_BYTES = 2**20


def load_settings(path: Path | None = None) -> Settings:
    """Read all the settings, with their secrets.

    Variables such as GWNU_STATUS__PORT and GWNU_SINKS__0__URL override the file.
    """
    return _load(path, Settings.model_fields)


def load_state_dir(path: Path | None) -> Path:
    """Read only `state_dir`, so that no secret is needed and no other setting can be wrong."""
    return _load(path, ["state_dir"]).state_dir


def load_search_settings(path: Path | None) -> SearchSettings:
    """Read only `[search]`, which needs no secret."""
    return _load(path, ["search"]).search


def _load(path: Path | None, wanted: Collection[str]) -> Settings:
    """Read the top-level settings in `wanted`, and leave the others at their defaults."""
    tree: dict[str, Any] = {}
    if path is not None:
        with located(path):
            try:
                tree = tomllib.loads(decode(read_file(path, _LARGEST_BYTES)))
            except (tomllib.TOMLDecodeError, RecursionError) as error:
                raise InputError(f"is not valid TOML: {error}") from None
            if "\N{REPLACEMENT CHARACTER}" in str(tree):  # in a comment it does no harm
                raise InputError("a value is in a legacy code page; save the file as UTF-8")
    # Unknown keys are still refused: one may be a misspelling of what is wanted.
    skipped = set(Settings.model_fields) - set(wanted)
    tree = {key: value for key, value in tree.items() if key not in skipped}
    for name, value in sorted(os.environ.items()):
        keys = name.removeprefix(_PREFIX).lower().split("__")
        if name.startswith(_PREFIX) and keys[0] not in skipped:
            with located(name):
                _override(tree, keys, value)
    with located(path or "settings"):
        _read_secrets(tree)
        try:
            settings = Settings.model_validate(tree)
        except ValidationError as error:
            # A misspelt key also makes the right one missing; name the cause.
            first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
            raise InputError(_describe(first, tree)) from None
        for number, source in enumerate(settings.sources):
            with located(f"sources[{number}].columns"):
                ColumnMapping(source.columns)
    return settings


def with_trials(settings: SearchSettings, trials: int | None, seed: int | None) -> SearchSettings:
    """The settings, with these arguments where they are given."""
    given = {
        name: value for name, value in (("trials", trials), ("seed", seed)) if value is not None
    }
    try:
        return SearchSettings.model_validate({**dict(settings), **given})
    except ValidationError as error:
        raise InputError(f"{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from None


def _override(tree: dict[str, Any], keys: list[str], text: str) -> None:
    if keys[0] not in Settings.model_fields:
        # Other variables share the prefix, so only a near miss counts as a mistake.
        if near := difflib.get_close_matches(keys[0], Settings.model_fields, 1, 0.8):
            raise InputError(f"unknown setting; did you mean {_PREFIX}{near[0].upper()}?")
        if near := [name for name in Settings.model_fields if keys[0].startswith(f"{name}_")]:
            raise InputError(f"unknown setting; write {_PREFIX}{near[0].upper()}__ before its key")
        return
    try:
        value = json.loads(text) if text.startswith(("[", "{")) else text
    except ValueError:
        value = text  # an IPv6 address, say; validation says if it does not fit
    node: Any = tree
    for key, below in zip(keys, [*keys[1:], None], strict=True):
        empty: Any = [] if below and below.isdigit() else {}
        if isinstance(node, list) and key.isdigit():
            node += [{} for _ in range(len(node), min(int(key) + 1, 100))]
            at: Any = min(int(key), 99)
        elif isinstance(node, dict):
            at = key
            node.setdefault(key, empty)
            if (secret := key.removesuffix("_file")) in _SECRETS:  # either form replaces the other
                node.pop(f"{secret}_file" if key == secret else secret, None)
        else:
            raise InputError(f"there is no setting {key} at that place")
        if below is None:
            node[at] = value
        node = node[at]


def _read_secrets(tree: dict[str, Any]) -> None:
    """Replace `secret_file = "path"` and its like with the file's text."""
    parts = [tree.get("sources"), tree.get("sinks")]
    tables = [t for part in parts if isinstance(part, list) for t in part if isinstance(t, dict)]
    for table in tables:
        for key in _SECRETS:
            if (name := table.pop(f"{key}_file", None)) is None:
                continue
            if key in table:
                raise InputError(f"{key} and {key}_file are both set; keep one")
            path = Path(os.environ.get("CREDENTIALS_DIRECTORY", ""), str(name))
            # The name is left out of the message, in case it is the secret itself.
            with located(f"{key}_file"):
                table[key] = decode(read_file(path, _LARGEST_BYTES)).strip()


def _describe(error: ErrorDetails, tree: Mapping[str, Any]) -> str:
    place, node, models = "", tree, [Settings]
    known: list[str] = []
    for key in error["loc"]:
        if isinstance(node, dict) and key == node.get("kind") and len(models) > 1:
            models = [m for m in models if key in get_args(m.model_fields["kind"].annotation)]
            continue
        place += f"[{key}]" if isinstance(key, int) else f".{key}"
        if isinstance(key, str):
            known = [name for model in models for name in model.model_fields]
            fields = [m.model_fields[key] for m in models if key in m.model_fields]
            models = [m for field in fields for m in sections_in(field.annotation)]
        node = _child(node, key)
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        known += [f"{key}_file" for key in _SECRETS if key in known]
        near = difflib.get_close_matches(str(error["loc"][-1]).lower(), known, 1, 0.4)
        message = "unknown key; " + (f"did you mean {near[0]}?" if near else "remove it")
    elif error["type"] == "missing":
        message = "is missing"
    elif error["type"] == "union_tag_not_found":
        message = "needs a kind"
    return f"{place.removeprefix('.')}: {message}" if place else message


def _child(node: Any, key: str | int) -> Any:
    try:
        return node[key]
    except (LookupError, TypeError):
        return None


def sections_in(annotation: Any) -> Iterator[Any]:
    """The tables that a setting's type allows."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)
