"""The user's declarations of what columns mean, and what earlier files showed about their units."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_names import (
    ColumnMeaning,
    meaning_of,
    plain_name,
    split_unit,
    standard_unit_name,
    with_unit,
)
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.detector_registry import DetectorRegistry, canonical_name
from gwnu.model.errors import InputError
from gwnu.model.events import Sample

IGNORED = ColumnMeaning("ignored")
HOW_TO_DECLARE = "with --column or a source's columns setting"


class ColumnMapping:
    """The meanings of the column names in the files of one data source.

    `columns` maps a name in the files to a name that gwnu knows, such as "E" to "energy_tev", or to
    "ignore". `degrees` records, for each set of angle columns without units, whether they have
    proved to be in degrees (True) or were rejected as possibly radians (False); reading a table
    adds to it. Without a `registry`, a record may name any detector.
    """

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        degrees: Mapping[str, bool] | None = None,
        registry: DetectorRegistry | None = None,
    ) -> None:
        self.degrees = dict(degrees or {})
        self.registry = registry
        self._declared = {
            plain_name(name): _declared_meaning(name, known_name)
            for name, known_name in (columns or {}).items()
        }
        self._not_yet_seen = {plain_name(name): name for name in columns or {}}

    def meaning(self, heading: ColumnHeading) -> ColumnMeaning | None:
        """Return what a column holds, or None if its name is neither declared nor known.

        A declaration of the full heading, such as "sigma [deg]", overrides the heading's unit.
        A declaration of the bare name, "sigma", must agree with that unit. A declaration that is
        used here counts as seen by `check_declared_columns_seen`.
        """
        bare_name, bracket = split_unit(heading.name)
        unit = standard_unit_name(heading.unit)
        all_units = (unit, standard_unit_name(bracket))
        full_heading = f"{heading.name} {heading.unit}" if unit or bracket else ""
        # Each name that may have been declared, with the units that the declaration must match.
        candidates = ((full_heading, ()), (heading.name, (unit,)), (bare_name, all_units))
        for name, binding_units in candidates:
            if name and (meaning := self._declared.get(plain_name(name))):
                self._not_yet_seen.pop(plain_name(name), None)
                if not binding_units and meaning.unit:
                    return meaning
                for stated_unit in binding_units or all_units:
                    meaning = with_unit(meaning, stated_unit)
                return meaning
        meaning = meaning_of(heading.name)
        return None if meaning is None else with_unit(meaning, unit)

    def quantities(self, names: Iterable[str]) -> set[str]:
        """Return the quantities, such as "time" or "ra", that these names stand for.

        An angular error counts only if its name says how much probability it contains.
        """
        meanings = (self.meaning(ColumnHeading(name)) for name in names)
        return {meaning.quantity for meaning in meanings if meaning and meaning.kind != "vague"}

    def detector_of(self, stated_name: str | None, sample: Sample) -> str:
        """Return a record's detector. `stated_name` is None if the record names none."""
        return (
            self.registry.detector_of(stated_name, sample)
            if self.registry
            else canonical_name(stated_name)
        )

    def for_detector(self, detector: str) -> "ColumnMapping":
        """Return a mapping for a file whose tracks all come from one detector.

        The copy is shallow, so the units and columns that it sees are recorded in this mapping too.
        Without a registry, `detector` has no effect.
        """
        mapping = copy.copy(self)
        if self.registry:
            mapping.registry = replace(self.registry, declared=detector)
        return mapping

    def check_declared_columns_seen(self) -> None:
        """Raise an InputError if a declared column has appeared in no table.

        A misspelt declaration would leave its column to be read in the wrong unit, or not at all.
        """
        if self._not_yet_seen:
            name = next(iter(self._not_yet_seen.values()))
            raise InputError(
                f"there is no column {abbreviated(name)}, although it was declared; "
                "check its spelling",
                code="declared-column-missing",
            )


def _declared_meaning(name: str, known_name: str) -> ColumnMeaning:
    """Return the meaning of a column that the user declared to be `known_name`."""
    if known_name.strip().lower() == "ignore":
        return IGNORED
    meaning = meaning_of(known_name)
    if meaning is None or meaning.kind == "vague":
        raise InputError(
            f"column {abbreviated(name)}: {abbreviated(known_name)} is not a name that gwnu knows; "
            "say ra_rad, sigma_arcmin, radius_90_deg, energy_tev, gps or the like, or ignore",
            code="column-name-unknown",
        )
    return meaning._replace(rank=-1)  # a declared column is preferred to any other
