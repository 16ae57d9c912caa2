"""A catalogue as a table, and as JSON."""

import io
import json
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import TypeAdapter

from gwnu.archive.results import Catalogue, Event, warnings_of

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT_VERSION = 1
# Each column's type, and its unit. One that is no field of an event is worked out in _DERIVED.
_COLUMNS: dict[str, tuple[type, str | None]] = {
    "name": (str, None),
    "gw_time": (str, None),
    "kind": (str, None),
    "p_astro": (float, None),
    "distance_mpc": (float, "Mpc"),
    "gw_area_90_deg2": (float, "deg2"),
    "detectors": (str, None),
    "neutrinos": (int, None),
    "coincident": (int, None),
    "odds": (float, None),
    "p_value": (float, None),
    "p_value_is_bound": (bool, None),
    "p_population": (float, None),
    "p_population_is_bound": (bool, None),
    "far_hz": (float, "Hz"),
    "e_iso_limit_erg": (float, "erg"),
    "not_in_limits": (str, None),
    "map": (str, None),
}
_DERIVED: dict[str, Callable[[Event], Any]] = {
    "detectors": lambda event: "+".join(each.name for each in event.detectors if each.used),
    "neutrinos": lambda event: len(event.neutrinos),
    "coincident": lambda event: sum(each.coincident for each in event.neutrinos),
}


def table_of(catalogue: Catalogue) -> "Table":
    """What is not of one event is in its `meta`."""
    from astropy.table import MaskedColumn, Table

    table = Table(
        meta=_plain(replace(catalogue, events=(), warnings=tuple(warnings_of(catalogue))))
    )
    del table.meta["events"]
    for name, (kind, unit) in _COLUMNS.items():
        values = [*map(_DERIVED.get(name, attrgetter(name)), catalogue.events)]
        filled: np.ndarray = np.array(
            [kind() if value is None else value for value in values], kind
        )
        table[name] = MaskedColumn(filled, mask=[value is None for value in values], unit=unit)
    return table


def write_table(catalogue: Catalogue, kind: str) -> bytes:
    """`kind` is "csv" or "ecsv"."""
    table_of(catalogue).write(text := io.StringIO(), format=f"ascii.{kind}")
    return text.getvalue().encode()


def write_json(catalogue: Catalogue) -> str:
    fields = _plain(catalogue)
    for event in fields["events"]:
        if not event["hosts"]:  # as in a single result
            del event["hosts"]
    return json.dumps(fields, indent=2, allow_nan=False)


def _plain(catalogue: Catalogue) -> dict[str, Any]:
    fields = TypeAdapter(Catalogue).dump_python(catalogue, mode="json")
    return {"format_version": FORMAT_VERSION, **fields}
