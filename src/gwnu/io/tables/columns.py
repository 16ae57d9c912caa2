"""Chooses the column to read for each quantity, and warns about columns that are left unread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_mapping import HOW_TO_DECLARE, ColumnMapping
from gwnu.io.tables.column_names import (
    DATE_ORDERS,
    DEG_PER_ERROR_UNIT,
    DEG_PER_POSITION_UNIT,
    GEV_PER_UNIT,
    ID_QUANTITIES,
    ColumnMeaning,
    is_vague_energy,
    plain_name,
    similar_quantity,
)
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError

# The required quantities, with the names to suggest when one is missing.
_EXAMPLE_NAMES = {
    "time": "time, mjd or gps",
    "ra": "ra_deg",
    "dec": "dec_deg",
    "sigma": "sigma_deg, or radius_90_deg",
}
_ALLOWED_UNITS = {
    "ra": {"", "hour", "dms", *DEG_PER_POSITION_UNIT},
    "dec": {"", "dms", *DEG_PER_POSITION_UNIT},
    "sigma": {"", *DEG_PER_ERROR_UNIT},
    "energy": {*GEV_PER_UNIT},
    "signalness": {"", "percent"},
}
_ALLOWED_TIME_UNITS = {
    "": {"", "day", "s", "hour", *DATE_ORDERS},
    "date": {"", "day", *DATE_ORDERS},
    "mjd": {"", "day"},
    "jd": {"", "day"},
    "gps": {"", "s"},
    "unix": {"", "s"},
}
_MAX_NAMES_IN_WARNING = 8


@dataclass(frozen=True)
class Column:
    """A recognised column. `quantity`, `kind` and `unit` are as in `ColumnMeaning`."""

    position: int
    name: str  # as written
    quantity: str
    kind: str
    unit: str
    declared: bool  # whether the user declared its meaning


class ColumnLayout:
    """The columns to read from one table: every time column, and one for each other quantity."""

    def __init__(self, headings: Sequence[ColumnHeading], column_mapping: ColumnMapping) -> None:
        self.names = [heading.name for heading in headings]
        self.columns: dict[str, Column] = {}
        self.times: list[Column] = []
        self._errors: dict[str, InputError] = {}  # by quantity, why a column cannot be read
        # The name of each unread column, and the quantity that the name resembles.
        self._unused: list[tuple[str, str | None]] = []
        meanings = [column_mapping.meaning(heading) for heading in headings]
        known = sorted(
            (meaning.rank, position, meaning)
            for position, meaning in enumerate(meanings)
            if meaning and meaning.quantity != "ignored"
        )
        _check_repeats([self.names[position] for _, position, _ in known])
        for _, position, meaning in known:
            self._add(position, meaning)
        for name, meaning_or_none in zip(self.names, meanings, strict=True):
            if meaning_or_none is None:
                self._unused.append((name, similar_quantity(name)))
                if is_vague_energy(name):
                    self._errors.setdefault("energy", _no_energy_unit(name))

    def check_complete(self) -> None:
        """Raise an InputError for a quantity that is required but missing, or is unreadable."""
        for quantity, error in self._errors.items():
            if quantity not in self.columns:
                raise InputError(f"{error}, {HOW_TO_DECLARE}", code=error.code)
        for quantity, example in _EXAMPLE_NAMES.items():
            if quantity not in self.columns:
                raise InputError(
                    f"no {example} among {abbreviated(', '.join(self.names))}; "
                    f"if a column holds it, say which {HOW_TO_DECLARE}",
                    code="missing-column",
                )

    def drop(self, column: Column) -> None:
        """Mark a column as unused, because its values show that it is not what its name says.

        The column is removed from `columns`, unless it is a time.
        """
        self._unused.append((column.name, column.quantity))
        if column.quantity != "time":
            del self.columns[column.quantity]

    def notes(self) -> Iterator[str]:
        """Yield a warning if any unread column is named like a neutrino's quantity."""
        has_id = not {"id", "event", "name"}.isdisjoint(self.columns)
        names = [
            name
            for name, quantity in self._unused
            if quantity and not (quantity in ID_QUANTITIES and has_id)
        ]
        if not names:
            return
        listed = ", ".join(map(abbreviated, names[:_MAX_NAMES_IN_WARNING]))
        if len(names) > _MAX_NAMES_IN_WARNING:
            listed += f" and {len(names) - _MAX_NAMES_IN_WARNING} more"
        yield with_code(
            f"These columns were not used, though named like a neutrino's quantity: {listed}. "
            f"Say what each is, or to ignore it, {HOW_TO_DECLARE}.",
            "unused-column",
        )

    def _add(self, position: int, meaning: ColumnMeaning) -> None:
        """Select a column, unless it is unreadable or its quantity already has a column.

        Every readable time column is selected. An unreadable column that the user declared raises
        an InputError.
        """
        name = self.names[position]
        quantity, kind, unit, rank = meaning
        if kind == "icecube log":
            kind = "log"
            unit = unit or "gev"
        column = Column(position, name, quantity, kind, unit, declared=rank < 0)
        if error := _unreadable_error(column):
            if column.declared:
                raise error
            self._errors.setdefault(quantity, error)
            self._unused.append((name, quantity))
        elif quantity == "time":
            self.columns.setdefault(quantity, column)
            self.times.append(column)
        elif quantity not in self.columns:
            self.columns[quantity] = column
        elif not name.startswith("_"):  # VizieR's added columns need no warning
            self._unused.append((name, quantity))


def _check_repeats(names: Sequence[str]) -> None:
    """Reject a name that appears twice.

    A leading underscore makes a different name, because VizieR adds `_RAJ2000` beside a catalogue's
    own `RAJ2000`, with the same position.
    """
    seen = set()
    for name in names:
        if (key := (plain_name(name), name.startswith("_"))) in seen:
            raise InputError(f"{abbreviated(name)} appears twice", code="duplicate-column")
        seen.add(key)


def _no_energy_unit(name: str) -> InputError:
    """Return the error for an energy column whose unit is missing or unknown."""
    return InputError(
        f"{abbreviated(name)} is not an energy in a known unit; "
        "say that it is energy_gev or energy_tev",
        code="unit-unknown",
    )


def _unreadable_error(column: Column) -> InputError | None:
    """Return the error that explains why a column cannot be read safely, or None if it can."""
    if column.kind == "vague":
        return InputError(
            f"{abbreviated(column.name)} does not say how much probability it contains; "
            "say that it is sigma_deg (per axis) or radius_90_deg",
            code="containment-unknown",
        )
    is_time = column.quantity == "time"
    units = _ALLOWED_TIME_UNITS[column.kind] if is_time else _ALLOWED_UNITS.get(column.quantity)
    if units is None or column.unit in units:
        return None
    if column.unit.startswith("both "):
        return InputError(
            f"{abbreviated(column.name)} is said to be in {column.unit}; "
            "say which, giving the column's full name",
            code="unit-conflict",
        )
    if column.quantity == "energy":
        return _no_energy_unit(column.name)
    return InputError(
        f"{abbreviated(column.name)} is in {abbreviated(column.unit)}, "
        "an unknown unit for this quantity; say which unit it is in",
        code="unit-unknown",
    )
