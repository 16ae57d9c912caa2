"""Which column is read for each quantity, and what is said of those that are not read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gwnu.io.fields import abbreviated
from gwnu.io.tables.column_mapping import HOW_TO_DECLARE, ColumnMapping
from gwnu.io.tables.column_names import (
    DATE_ORDERS,
    DEGREES,
    GEV,
    IDS,
    SMALL_ANGLES,
    ColumnMeaning,
    is_vague_energy,
    plain_name,
    similar_quantity,
)
from gwnu.io.tables.table import ColumnHeading
from gwnu.model.errors import InputError

_REQUIRED = {
    "time": "time, mjd or gps",
    "ra": "ra_deg",
    "dec": "dec_deg",
    "sigma": "sigma_deg, or radius_90_deg",
}
_UNITS_OF = {
    "ra": {"", "hour", "dms", *DEGREES},
    "dec": {"", "dms", *DEGREES},
    "sigma": {"", *SMALL_ANGLES},
    "energy": {*GEV},
    "signalness": {"", "percent"},
}
_UNITS_OF_TIME = {
    "": {"", "day", "s", "hour", *DATE_ORDERS},
    "date": {"", "day", *DATE_ORDERS},
    "mjd": {"", "day"},
    "jd": {"", "day"},
    "gps": {"", "s"},
    "unix": {"", "s"},
}
_MOST_NAMED = 8


@dataclass(frozen=True)
class Column:
    position: int
    name: str  # as written
    quantity: str
    kind: str
    unit: str
    declared: bool  # by the user


class ColumnLayout:
    """The columns of one table. Every column of time is read, and one of each other quantity."""

    def __init__(self, headings: Sequence[ColumnHeading], column_mapping: ColumnMapping) -> None:
        self.names = [heading.name for heading in headings]
        self.columns: dict[str, Column] = {}
        self.times: list[Column] = []
        self._faults: dict[str, str] = {}  # why a column of this quantity cannot be read
        self._unused: list[tuple[str, str | None]] = []  # each with the quantity that it recalls
        meanings = [column_mapping.meaning(heading) for heading in headings]
        known = sorted(
            (m.rank, i, m) for i, m in enumerate(meanings) if m and m.quantity != "ignored"
        )
        _check_repeats([self.names[position] for _, position, _ in known])
        for _, position, meaning in known:
            self._add(position, meaning)
        for name, unknown in zip(self.names, meanings, strict=True):
            if unknown is None:
                self._unused.append((name, similar_quantity(name)))
                if is_vague_energy(name):
                    self._faults.setdefault("energy", _no_energy_unit(name))

    def check_complete(self) -> None:
        """Refuse names that lack a quantity, or give one only in a way that could be misread."""
        for quantity, fault in self._faults.items():
            if quantity not in self.columns:
                raise InputError(f"{fault}, {HOW_TO_DECLARE}")
        for quantity, example in _REQUIRED.items():
            if quantity not in self.columns:
                raise InputError(
                    f"no {example} among {abbreviated(', '.join(self.names))}; "
                    f"if one is, say so {HOW_TO_DECLARE}"
                )

    def drop(self, column: Column) -> None:
        """Count a column as unused, since its values show that it is not what its name says."""
        self._unused.append((column.name, column.quantity))
        if column.quantity != "time":
            del self.columns[column.quantity]

    def notes(self) -> Iterator[str]:
        has_id = not {"id", "event", "name"}.isdisjoint(self.columns)
        names = [name for name, like in self._unused if like and not (like in IDS and has_id)]
        if names:
            listed = ", ".join(map(abbreviated, names[:_MOST_NAMED]))
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            yield (
                f"Not used, though named like a neutrino's quantity: {listed}{more}. "
                f"Say what each is, or to ignore it, {HOW_TO_DECLARE}."
            )

    def _add(self, position: int, meaning: ColumnMeaning) -> None:
        name, (quantity, kind, unit, rank) = self.names[position], meaning
        if kind == "icecube log":
            kind, unit = "log", unit or "gev"
        column = Column(position, name, quantity, kind, unit, rank < 0)
        if fault := _fault(column):
            if column.declared:
                raise InputError(fault)
            self._faults.setdefault(quantity, fault)
            self._unused.append((name, quantity))
        elif quantity == "time":
            self.columns.setdefault(quantity, column)
            self.times.append(column)
        elif self.columns.setdefault(quantity, column) is not column and not name.startswith("_"):
            self._unused.append((name, quantity))


def _check_repeats(names: Sequence[str]) -> None:
    """VizieR adds `_RAJ2000` beside a catalogue's own `RAJ2000`, with the same position."""
    seen = set()
    for name in names:
        if (key := (plain_name(name), name.startswith("_"))) in seen:
            raise InputError(f"{abbreviated(name)} appears twice")
        seen.add(key)


def _no_energy_unit(name: str) -> str:
    return f"{abbreviated(name)} is not an energy in a known unit; say that it is energy_gev or energy_tev"


def _fault(column: Column) -> str | None:
    if column.kind == "vague":
        return (
            f"{abbreviated(column.name)} does not say how much it contains; "
            "say that it is sigma_deg (per axis) or radius_90_deg"
        )
    is_time = column.quantity == "time"
    units = _UNITS_OF_TIME[column.kind] if is_time else _UNITS_OF.get(column.quantity)
    if units is None or column.unit in units:
        return None
    if column.unit.startswith("both "):
        return f"{abbreviated(column.name)} is said to be in {column.unit}; say which, by its whole name"
    if column.quantity == "energy":
        return _no_energy_unit(column.name)
    return f"{abbreviated(column.name)} is in {abbreviated(column.unit)}, an unknown unit for it; say which it is"
