"""The options with which neutrinos are read, and what earlier files showed of their units."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gwnu.io.neutrinos.table_kind import NEUTRINOS
from gwnu.io.tables.kinds import TableKind
from gwnu.io.tables.options import ColumnMatcher, LeftOut, TableOptions
from gwnu.model.detector_registry import DetectorRegistry, canonical_name
from gwnu.model.events import Sample


class ColumnMapping(TableOptions):
    """The `TableOptions` of a command or data source that reads neutrinos, and `other_kinds`.

    `degrees` records, for each set of angle columns without units, whether they have proved to be
    in degrees (True) or were rejected as possibly radians (False); reading a table adds to it.
    Without a `registry`, a record may name any detector.
    """

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        degrees: Mapping[str, bool] | None = None,
        registry: DetectorRegistry | None = None,
        *,
        other_kinds: Sequence[TableKind] = (),
        skip_bad_rows: bool = False,
    ) -> None:
        super().__init__(columns, [NEUTRINOS, *other_kinds], skip_bad_rows=skip_bad_rows)
        self.degrees = dict(degrees or {})
        self.registry = registry

    @property
    def matcher(self) -> ColumnMatcher:
        """What the columns of a table of neutrinos mean under these options."""
        return ColumnMatcher(NEUTRINOS, self)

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

    def _left_out_text(self, kind_name: str, rows: LeftOut) -> str:
        text = super()._left_out_text(kind_name, rows)
        if kind_name == NEUTRINOS.name:
            text += " Any of them may lie in a search window, so odds and limits may be too low."
        return text
