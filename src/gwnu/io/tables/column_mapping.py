"""What is known of one producer's columns besides their names: what the user said, and has seen."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_names import (
    ColumnMeaning,
    meaning_of,
    plain_name,
    split_unit,
    unit_named,
    with_unit,
)
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.detector_registry import DetectorRegistry, canonical_name
from gwnu.model.errors import InputError
from gwnu.model.events import Sample

IGNORED = ColumnMeaning("ignored")
HOW_TO_DECLARE = "with --column or a source's columns setting"


class ColumnMapping:
    """`columns` gives, for a name in the files, the name by which gwnu would know it.

    `degrees` says, for each set of names without units, whether they have proved to be in degrees
    (True) or have been refused as perhaps radians (False). Reading adds to it.
    Without a `roster`, a record may name any detector.
    """

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        degrees: Mapping[str, bool] | None = None,
        registry: DetectorRegistry | None = None,
    ) -> None:
        self.degrees, self._roster = dict(degrees or {}), registry
        self._declared = {plain_name(n): _declared(n, said) for n, said in (columns or {}).items()}
        self._unmet = {plain_name(name): name for name in columns or {}}

    def meaning(self, heading: ColumnHeading) -> ColumnMeaning | None:
        """What the user says of a whole name replaces its unit; of a bare name, it must fit it."""
        bare, bracket = split_unit(heading.name)
        unit = unit_named(heading.unit)
        for name, stated in (
            (f"{heading.name} {heading.unit}" if unit or bracket else "", ()),
            (heading.name, (unit,)),
            (bare, (unit, unit_named(bracket))),
        ):
            if name and (meaning := self._declared.get(plain_name(name))):
                self._unmet.pop(plain_name(name), None)
                for each in stated or (() if meaning.unit else (unit, unit_named(bracket))):
                    meaning = with_unit(meaning, each)
                return meaning
        meaning = meaning_of(heading.name)
        return meaning and with_unit(meaning, unit)

    def quantities(self, names: Iterable[str]) -> set[str]:
        """What these names stand for, as far as they are known."""
        meanings = (self.meaning(ColumnHeading(name)) for name in names)
        return {meaning.quantity for meaning in meanings if meaning and meaning.kind != "vague"}

    def detector_of(self, said: str | None, sample: Sample) -> str:
        """The detector of a record, which may have `said` what that is."""
        return self._roster.detector_of(said, sample) if self._roster else canonical_name(said)

    def for_detector(self, detector: str) -> "ColumnMapping":
        """For a file of one detector's tracks. What it learns and meets counts for this one too."""
        other = copy.copy(self)
        other._roster = self._roster and replace(self._roster, declared=detector)
        return other

    def check_all_found(self) -> None:
        """A misspelt name would leave its column to be read in another unit, or not at all."""
        for name in self._unmet.values():
            raise InputError(f"there is no column {abbreviated(name)} to be read as you say")


def _declared(name: str, said: str) -> ColumnMeaning:
    if said.strip().lower() == "ignore":
        return IGNORED
    meaning = meaning_of(said)
    if meaning is None or meaning.kind == "vague":
        raise InputError(
            f"column {abbreviated(name)}: {abbreviated(said)} is not a name that gwnu knows; "
            "say ra_rad, sigma_arcmin, radius_90_deg, energy_tev, gps or the like, or ignore"
        )
    return meaning._replace(rank=-1)
