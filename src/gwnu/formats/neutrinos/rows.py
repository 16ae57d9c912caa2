"""Neutrinos from rows of named values, and gwnu's own JSON record."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, TypeVar

from gwnu.formats import timestamps
from gwnu.formats.fields import shown
from gwnu.formats.neutrinos import cells
from gwnu.formats.neutrinos.columns import Column, check_complete, find_columns, plain_name
from gwnu.model.errors import InputError
from gwnu.model.events import Neutrino, NeutrinoRetraction, Sample

_Value = TypeVar("_Value")
_Row = Sequence[Any]

_RANGES = {
    "ra": (0.0, 360.0, "0° and 360°"),
    "dec": (-90.0, 90.0, "−90° and 90°"),
    "sigma": (0.0, 180.0, "0° and 180°"),
    "energy": (1e-3, 1e15, "1 MeV and 1e15 GeV"),
    "signalness": (0.0, 1.0, "0 and 1"),
    "revision": (0.0, 2.0**31, "0 and 2³¹"),
}
_ROUNDING_DEG = 1e-3  # π/2 and 2π to four decimals are a little out of range
_LARGEST_MJD = 1e6
_EXTRAS = frozenset({"signalness", "revision", "test", "sample"})
# By chance, a neutrino is within 2π° of RA 0 and π/2° of the equator once in 2,000 times.
_ROWS_TO_SUSPECT_RADIANS = 3


class RowReader:
    """Reads the rows of one file. Not pydantic, since a season is 100,000 rows."""

    def __init__(self, names: Sequence[str], number: cells.NumberReader = cells.read_number):
        self._names = names
        self._columns = find_columns(names)
        self._number = number
        self._checked = False
        self._has_extras = not _EXTRAS.isdisjoint(self._columns)
        self._has_id = not {"id", "event", "name"}.isdisjoint(self._columns)
        self._time_of_label: dict[str, float] = {}
        self._rows_like_radians = 0
        self._may_be_radians = "ra" in map(plain_name, names)

    def read(self, row: _Row) -> Neutrino | NeutrinoRetraction:
        if self._optional(row, "retracted", cells.read_flag):
            return self._retraction(row)
        if not self._checked:  # not before, because a retraction needs only an id
            check_complete(self._names, self._columns)
            self._checked = True
        values = (
            self._time_s(row),
            self._quantity(row, "ra") % 360,
            self._quantity(row, "dec"),
            self._quantity(row, "sigma"),
            self._optional_quantity(row, "energy"),
        )
        if self._may_be_radians:
            self._may_be_radians = values[1] <= 2 * math.pi and abs(values[2]) <= math.pi / 2
            self._rows_like_radians += 1
        neutrino_id = self._id(row) if self._has_id else None
        if neutrino_id is None:
            neutrino_id = cells.content_id(*values)
        elif "id" not in self._columns:
            self._check_label(neutrino_id, time_s=values[0])
        if not self._has_extras:
            return Neutrino(neutrino_id, *values)
        signalness = self._optional_quantity(row, "signalness")
        sample = self._sample(row, signalness)
        if sample is Sample.ALERTS and None in (signalness, values[-1]):
            raise InputError("a neutrino of the alerts sample needs a signalness and an energy")
        return Neutrino(
            neutrino_id, *values, sample, signalness, self._revision(row), self._is_test(row)
        )

    def finish(self) -> None:
        """Refuse what only the whole file shows. IceCube's own arrays have `ra` in radians."""
        if self._may_be_radians and self._rows_like_radians >= _ROWS_TO_SUSPECT_RADIANS:
            raise InputError(
                "every position could be in radians; "
                "name the columns ra_deg and dec_deg, or ra_rad, dec_rad and sigma_rad"
            )

    def _check_label(self, label: str, time_s: float) -> None:
        """A `name` or an `event` may be that of a source or a class, which rows would share."""
        if abs(self._time_of_label.setdefault(label, time_s) - time_s) > 1:
            raise InputError(f"two neutrinos are named {shown(label)}; give each its own id")

    def _retraction(self, row: _Row) -> NeutrinoRetraction:
        if not (neutrino_id := self._id(row)):
            raise InputError("a retraction needs the id of its neutrino")
        sample = self._sample(row, self._optional_quantity(row, "signalness"))
        return NeutrinoRetraction(neutrino_id, sample, self._is_test(row))

    def _id(self, row: _Row) -> str | None:
        if given := self._optional(row, "id", cells.read_id):
            return given
        if not (event := self._optional(row, "event", cells.read_id)):
            return self._optional(row, "name", cells.read_id)
        run = self._optional(row, "run", cells.read_id)
        return f"{run.lstrip('0') or 0}_{event.lstrip('0') or 0}" if run else event

    def _sample(self, row: _Row, signalness: float | None) -> Sample:
        # Other people's tables have a column of this name too, for a season or a selection.
        name = self._optional(row, "sample", lambda cell: str(cell).strip().lower())
        if name in list(Sample):
            return Sample(name)
        return Sample.TRACKS if signalness is None else Sample.ALERTS

    def _revision(self, row: _Row) -> int:
        revision = self._optional_quantity(row, "revision") or 0.0
        if not revision.is_integer():
            raise _fault(row, self._columns["revision"], "not a whole number")
        return int(revision)

    def _is_test(self, row: _Row) -> bool:
        return bool(self._optional(row, "test", cells.read_flag))

    def _time_s(self, row: _Row) -> float:
        column = self._columns["time"]
        cell = row[column.position]
        try:
            if column.convert:
                return column.convert(self._number(cell))
            return self._time_of_unknown_kind(cell)
        except InputError as error:
            raise _fault(row, column, error) from None

    def _time_of_unknown_kind(self, cell: object) -> float:
        if isinstance(cell, datetime):
            cell = cell.isoformat()
        if isinstance(cell, str) and ":" in cell:
            return timestamps.from_iso(cell)
        try:
            count = self._number(cell)
        except InputError:
            return timestamps.from_iso(cell)
        if count > _LARGEST_MJD:
            raise InputError("it may be GPS or Unix time; name the column gps or unix_time")
        return timestamps.from_mjd(count)

    def _quantity(self, row: _Row, quantity: str) -> float:
        column = self._columns[quantity]
        try:
            value = self._number(row[column.position])
            if column.convert:
                value = column.convert(value)
        except InputError as error:
            raise _fault(row, column, error) from None
        except OverflowError:
            raise _fault(row, column, "too large for a logarithm") from None
        low, high, limits = _RANGES[quantity]
        if low <= value <= high:
            return value
        if quantity in {"ra", "dec"} and low - _ROUNDING_DEG <= value <= high + _ROUNDING_DEG:
            return min(max(value, low), high)
        raise _fault(row, column, f"not between {limits}")

    def _optional_quantity(self, row: _Row, quantity: str) -> float | None:
        column = self._columns.get(quantity)
        if column is None or cells.is_blank(row[column.position]):
            return None
        return self._quantity(row, quantity)

    def _optional(self, row: _Row, quantity: str, read: Callable[[Any], _Value]) -> _Value | None:
        column = self._columns.get(quantity)
        if column is None or cells.is_blank(row[column.position]):
            return None
        try:
            return read(row[column.position])
        except InputError as error:
            raise _fault(row, column, error) from None


def _fault(row: _Row, column: Column, cause: object) -> InputError:
    name, cell = " ".join(column.name.split()), row[column.position]
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        return InputError(f"{name} is empty")
    return InputError(f"{name} is {shown(cell)}: {cause}")


class RecordReader:
    """Reads the records of one file, whose keys may be any names that columns may have."""

    def __init__(self) -> None:
        self._readers: dict[tuple[object, ...], RowReader] = {}

    def read(self, record: Mapping[str, object]) -> Neutrino | NeutrinoRetraction:
        keys = tuple(record)
        if keys not in self._readers:
            self._readers[keys] = RowReader([str(key) for key in keys])
        return self._readers[keys].read(tuple(record.values()))

    def finish(self) -> None:
        for reader in self._readers.values():
            reader.finish()


def write_neutrino(neutrino: Neutrino | NeutrinoRetraction) -> bytes:
    """Write gwnu's JSON record, on one line, leaving out fields that have their default."""
    record: dict[str, object] = {"id": neutrino.id}
    if isinstance(neutrino, NeutrinoRetraction):
        record["retracted"] = True
    else:
        record |= {
            "time": timestamps.to_iso(neutrino.time_s),
            "ra_deg": neutrino.ra_deg,
            "dec_deg": neutrino.dec_deg,
            "sigma_deg": neutrino.sigma_deg,
            "energy_gev": neutrino.energy_gev,
            "signalness": neutrino.signalness,
            "revision": neutrino.revision or None,
        }
    record["sample"] = None if neutrino.sample is Sample.TRACKS else neutrino.sample
    record["test"] = neutrino.test or None
    given = {key: value for key, value in record.items() if value is not None}
    return json.dumps(given, allow_nan=False).encode()
