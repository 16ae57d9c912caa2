"""What the search says of a catalogue."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter

from gwnu.batch.catalogue.event_table import event_table
from gwnu.model.result import Result

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class CatalogueEvent(Result):
    name: str
    map: str  # the file, or the superevent's alert, that was used
    kind: str | None  # from a table of events
    p_astro: float  # 1/(1 + K)
    distance_mpc: float | None  # the GW map's own mean
    not_in_limits: str | None  # why the catalogue's limits leave it out


@dataclass(frozen=True, kw_only=True)
class PopulationLimit:
    alpha: float  # the share of sources that emit
    e_iso_limit_erg: float | None  # None if no energy is ruled out
    stable: bool  # False just above the least α that has a limit


@dataclass(frozen=True, kw_only=True)
class SkippedEvent:
    name: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Catalogue:
    """The events, the most significant first, and what they say together.

    The p-values are None without trials, or without events.
    """

    events: tuple[CatalogueEvent, ...]
    p_value_smallest: float | None  # the smallest event's, with its trials factor
    p_value_smallest_is_bound: bool
    p_value_stacked: float | None  # of Σ ln(1 + odds)
    p_value_stacked_is_bound: bool
    limits: tuple[PopulationLimit, ...]
    set_aside: tuple[SkippedEvent, ...]
    warnings: tuple[str, ...]

    def table(self) -> "Table":
        """A row for each event, as `--out` writes it."""
        meta = as_json_fields(replace(self, events=(), warnings=tuple(warnings_of(self))))
        del meta["events"]
        return event_table(self.events, meta)


def as_json_fields(catalogue: Catalogue) -> dict[str, Any]:
    fields = TypeAdapter(Catalogue).dump_python(catalogue, mode="json")
    return {"format_version": FORMAT_VERSION, **fields}


def warnings_of(catalogue: Catalogue, prefix: str = "") -> Iterator[str]:
    """Each once, with the events that it is about."""
    yield from (prefix + warning for warning in catalogue.warnings)
    about = group_names_by_text(
        (text, each.name) for each in catalogue.events for text in each.warnings
    )
    for text, names in about.items():
        if text in catalogue.warnings:
            continue
        every = len(names) == len(catalogue.events) > 1
        yield f"{prefix}{text} ({'Every event' if every else ', '.join(names)})"


def group_names_by_text(pairs: Iterable[tuple[str | None, str]]) -> dict[str, list[str]]:
    names = defaultdict(list)
    for text, name in pairs:
        if text:
            names[text].append(name)
    return names
