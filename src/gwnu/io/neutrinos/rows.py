"""Neutrinos from a table. It is read by columns and not by pydantic: a season is 100,000 rows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import repeat

import numpy as np

from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos import icecat
from gwnu.io.neutrinos.angles import ANGLES, read_angles
from gwnu.io.neutrinos.times import read_times
from gwnu.io.tables import cells
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import GEV, plain_name
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.table import RawTable
from gwnu.io.tables.unit_columns import split_by_units
from gwnu.io.tables.values import CellError, CellReader
from gwnu.model.errors import InputError
from gwnu.model.events import (
    KM3NET,
    Neutrino,
    NeutrinoRetraction,
    RecordFormat,
    Sample,
    UnreadableRevision,
    UnreadableRevisionError,
)
from gwnu.model.skymap import Floats
from gwnu.observation.duplicates import could_share_an_id

Row = Neutrino | NeutrinoRetraction

_RANGES = {
    "energy": (1e-3, 1e15, "1 MeV and 1e15 GeV"),
    "signalness": (0.0, 1.0, "0 and 1"),
    "revision": (0.0, 2.0**31, "0 and 2³¹"),
}
_FACTORS = GEV | {"percent": 0.01}
# Only lists of public alerts have these.
_ALERT_NAMES = frozenset({"far", "faryr", "noticetype", "i3type", "runnumeventnum"})
_COARSE_S = 10.0  # moves the odds by 1%
# Nobody rounds a time to hours: an MJD like 62502.5 has lost its zeros.
_ROUND_NUMBER_S, _ROUND_NUMBER_STEP_S = 1000.0, 1.0
_SAMPLES = {sample.value: sample for sample in Sample}


def read_table(table: RawTable, column_mapping: ColumnMapping) -> list[Row]:
    """One for each row, in order."""
    found: dict[int, Row] = {}
    for rows, part in split_by_units(table, column_mapping):
        read = _Reader(icecat.with_plain_names(part), column_mapping).read()
        if rows is None:
            return read
        found |= zip(rows, read, strict=True)
    return [found[row] for row in range(len(table))]


class _Reader:
    def __init__(self, table: RawTable, column_mapping: ColumnMapping) -> None:
        self._table, self._dialect = table, column_mapping
        try:
            self._layout = ColumnLayout(table.headings, column_mapping)
        except InputError as error:
            raise self._header_fault(error) from None
        self._columns = self._layout.columns
        self._values = CellReader(table, [self._columns[q] for q in ANGLES if q in self._columns])

    def read(self) -> list[Row]:
        retracted = self._values.optional(self._columns.get("retracted"), cells.read_flag)
        if not any(retracted):
            return list(self._neutrinos())
        if all(retracted):  # which need only an id
            return list(self._retractions())
        parts = {
            flag: self._part([row for row, gone in enumerate(retracted) if bool(gone) == flag])
            for flag in (False, True)
        }
        read = {flag: iter(part.read()) for flag, part in parts.items()}
        return [next(read[bool(gone)]) for gone in retracted]

    def _part(self, rows: Sequence[int]) -> "_Reader":
        return _Reader(self._table.rows(rows), self._dialect)

    def _header_fault(self, error: InputError) -> InputError:
        table = self._table
        return InputError(f"{table.header_place or (table.place(0) if len(table) else '')}{error}")

    def _neutrinos(self) -> list[Neutrino]:
        try:
            self._layout.check_complete()
        except InputError as error:
            raise self._header_fault(error) from None
        if not len(self._table):
            return []
        try:
            return self._read_values()
        except CellError as error:
            with suppress(InputError):
                if lost := self._part([error.row])._revised():
                    error = UnreadableRevisionError(error, lost)  # type: ignore[assignment]
            raise error from None

    def _read_values(self) -> list[Neutrino]:
        values, table = self._values, self._table
        time_s, step_s = read_times(values, self._layout)
        angles, notes = read_angles(values, self._layout, self._dialect, table.remarks)
        if step_s.min() > _COARSE_S:
            notes.append(
                f"Times are written only to {step_s.min():,.0f} s: too coarse for exact odds, "
                "or to tell one neutrino from two."
            )
        is_round = step_s > _ROUND_NUMBER_S
        is_round[-1] &= not (table.may_be_cut and self._ends_in_time())
        step_s = np.where(is_round, _ROUND_NUMBER_STEP_S, step_s)
        energy_gev, signalness = self._quantity("energy"), self._signalness()
        measured = [time_s.tolist(), *(angle.tolist() for angle in angles), energy_gev]
        given = self._ids()
        hashed = repeat("") if all(given) else map(cells.content_id, *measured)
        ids = [name or digest for name, digest in zip(given, hashed, strict=False)]
        samples = self._samples(signalness)
        detectors = self._detectors(samples)
        notes += self._check_alerts(samples, detectors, signalness, energy_gev)
        neutrinos = list(
            map(
                Neutrino, ids, *measured, samples, signalness, self._revisions(), self._tests(),
                step_s.tolist(), repeat((*table.notes, *notes, *self._layout.notes())),
                repeat(RecordFormat.TABLE), detectors,
            )
        )  # fmt: skip
        if "id" not in self._columns and any(given):
            self._check_labels(neutrinos)
        return neutrinos

    def _ends_in_time(self) -> bool:
        return any(c.position == len(self._table.headings) - 1 for c in self._layout.times)

    def _retractions(self) -> Iterator[NeutrinoRetraction]:
        samples = self._samples(self._signalness())
        for row, (name, sample, test, detector) in enumerate(
            zip(self._ids(), samples, self._tests(), self._detectors(samples), strict=True)
        ):
            if not name:
                raise self._values.row_error(row, "a retraction needs the id of its neutrino")
            yield NeutrinoRetraction(name, sample, test, detector)

    def _revised(self) -> UnreadableRevision | None:
        """What the only row would have revised."""
        [name], [revision], [test] = self._ids(), self._revisions(), self._tests()
        [sample] = self._samples(self._values.optional(self._columns.get("signalness"), str))
        if not (name and revision):
            return None
        return UnreadableRevision(name, sample, revision, test, *self._detectors([sample]))

    def _detectors(self, samples: Sequence[Sample]) -> list[str]:
        said = self._values.optional(self._columns.get("detector"), str)
        rows, owners = list(zip(said, samples, strict=True)), {}
        for each in dict.fromkeys(rows):
            try:
                owners[each] = self._dialect.detector_of(*each)
            except InputError as error:
                raise self._values.row_error(rows.index(each), str(error)) from None
        return list(map(owners.__getitem__, rows))

    def _ids(self) -> list[str | None]:
        if {"id", "event", "name"}.isdisjoint(self._columns):
            return [None] * len(self._table)

        def read(quantity: str) -> list[str | None]:
            column = self._columns.get(quantity)
            if column and cells.are_plain_ids(raw := self._values.raw(column)):
                return list(raw)
            return self._values.optional(column, cells.read_id)

        if all(ids := read("id")):
            return ids
        events = map(_event_id, read("run"), read("event"), read("subevent"))
        if all(ids := [given or event for given, event in zip(ids, events, strict=True)]):
            return ids
        return [given or name for given, name in zip(ids, read("name"), strict=True)]

    def _check_labels(self, neutrinos: Sequence[Neutrino]) -> None:
        """A `name` or an `event` may be that of a source or a class, which rows would share."""
        first: dict[tuple[str, str, int], Neutrino] = {}
        for row, new in enumerate(neutrinos):
            if not could_share_an_id(
                first.setdefault((new.detector, new.id, new.revision), new), new
            ):
                cause = f"two neutrinos are named {abbreviated(new.id)}; give each its own id"
                raise self._values.row_error(row, cause)

    def _signalness(self) -> list[float | None]:
        column = self._columns.get("signalness")
        if column and plain_name(column.name) == "signal" and not column.declared:
            # Simulations mark their injected events so, and others mean a charge or a class by it.
            cell = next((c for c in self._values.raw(column) if not cells.is_blank(c)), None)
            marks = {str(cell).strip().removesuffix(".0") for cell in self._values.raw(column)}
            if marks <= {"0", "1"} or not (cell is None or column.unit or self._is_share(cell)):
                self._layout.drop(column)
        return self._quantity("signalness")

    def _is_share(self, cell: object) -> bool:
        with suppress(InputError):
            return 0 <= self._values.number(cell) <= 1
        return False

    def _samples(self, signalness: Sequence[object]) -> list[Sample]:
        # Other people's tables have a column of this name too, for a season or a selection.
        named = self._values.optional(
            self._columns.get("sample"), lambda cell: _SAMPLES.get(str(cell).strip().lower())
        )
        column = self._columns.get("signalness")
        names = map(plain_name, self._layout.names)
        alerts_only = column and (column.kind == "alias" or not _ALERT_NAMES.isdisjoint(names))
        blank, alerts = Sample.ALERTS if alerts_only else Sample.TRACKS, Sample.ALERTS
        return [
            sample or (blank if value is None else alerts)
            for sample, value in zip(named, signalness, strict=True)
        ]

    def _check_alerts(
        self,
        samples: Sequence[Sample],
        detectors: Sequence[str],
        signalness: Sequence[float | None],
        energy_gev: Sequence[float | None],
    ) -> list[str]:
        for row in (row for row, sample in enumerate(samples) if sample == "alerts"):
            if detectors[row] != KM3NET and None in (signalness[row], energy_gev[row]):
                cause = "a neutrino of the alerts sample needs a signalness and an energy"
                raise self._values.row_error(row, cause)
        column = self._columns.get("signalness")
        if column and None in signalness and "sample" not in self._columns:
            return [
                f"Records whose {abbreviated(column.name)} is empty were read as tracks, not alerts."
            ]
        return []

    def _revisions(self) -> list[int]:
        if (column := self._columns.get("revision")) is None:
            return [0] * len(self._table)
        numbers = np.nan_to_num(self._checked(column))
        self._values.refuse(numbers % 1 != 0, column, "not a whole number")
        return numbers.astype(int).tolist()

    def _tests(self) -> list[bool]:
        return list(map(bool, self._values.optional(self._columns.get("test"), cells.read_flag)))

    def _quantity(self, quantity: str) -> list[float | None]:
        if (column := self._columns.get(quantity)) is None:
            return [None] * len(self._table)
        return [None if value != value else value for value in self._checked(column).tolist()]

    def _checked(self, column: Column) -> Floats:
        """In gwnu's unit, with NaN for a blank."""
        numbers = self._values.numbers(column, optional=True)
        if column.kind == "log":
            self._values.refuse(numbers > 300, column, "too large for a logarithm")
            # Python's power, since ids are hashed from the result and numpy's last bit varies.
            numbers = np.array([10**number for number in numbers.tolist()])
        with np.errstate(over="ignore"):
            numbers = numbers * _FACTORS.get(column.unit, 1.0)
        low, high, limits = _RANGES[column.quantity]
        self._values.refuse((numbers < low) | (numbers > high), column, f"not between {limits}")
        return numbers


def _event_id(run: str | None, event: str | None, subevent: str | None) -> str | None:
    if not (run and event):
        return event
    part = f".{subevent}" if subevent and subevent.strip("0") else ""
    return f"{run.lstrip('0') or 0}_{event.lstrip('0') or 0}{part}"
