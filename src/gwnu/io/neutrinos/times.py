"""A table's times, from one column or several, and how finely each is written."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from typing import Any

import numpy as np

from gwnu.io import timestamps
from gwnu.io.fields import abbreviated
from gwnu.io.tables import cells
from gwnu.io.tables.column_mapping import HOW_TO_DECLARE
from gwnu.io.tables.column_names import DATE_ORDERS
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.values import CellError, CellReader
from gwnu.model.errors import InputError
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S, MJD_OF_EPOCH, iso, times_agree

_Written = tuple[float, float]  # a time, and what its last digit is worth, in s

_SCALES: dict[str, tuple[Callable[[float], float], float]] = {
    "mjd": (timestamps.from_mjd, DAY_S),
    "jd": (timestamps.from_jd, DAY_S),
    "gps": (timestamps.from_gps, 1.0),
    "unix": (timestamps.from_unix, 1.0),
}
_JD_RANGE = (2.4e6, 2.6e6)
_OF_NO_USE_S = 1000.0  # as long as the whole window
_BARE_DATE_S = DAY_S * (1 + 1e-9)  # tells a date from a whole MJD, which may have lost its zeros
_BLANK = (np.nan, np.inf)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?Z?", re.ASCII)
_CLOCK = re.compile(r"\s*\d\d?:\d\d:\d\d([.,]\d+)?\s*(Z|UTC?|GMT)?([+-][\d:]+)?\s*", re.I)
_DATE = re.compile(r"\s*(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?!\d)(.*)", re.DOTALL)
_COMPACT_DATE = re.compile(r"\s*((?:19|20|21)\d\d)(\d\d)(\d\d)\s*")


def read_times(values: CellReader, layout: ColumnLayout) -> tuple[Floats, Floats]:
    """POSIX seconds, and their steps. Columns must agree within their rounding; the finest wins."""
    read: list[tuple[Column, Floats, Floats]] = []
    faults: list[CellError] = []
    for column, day in _with_dates(values, layout.times):
        try:
            read.append((column, *_read_column(values, column, day, alone=len(layout.times) == 1)))
        except CellError as error:
            # A second column that holds no times at all is something else: a time from the GW, say.
            if column.declared or error.row or column is layout.times[0]:
                raise
            faults.append(error)
            layout.drop(column)
    if not read:
        raise faults[0]
    first, time_s, step_s = read[0]
    source = np.full(time_s.size, first.position)
    for column, other_s, other_step_s in read[1:]:
        for row in np.flatnonzero(np.abs(time_s - other_s) > 0).tolist():
            if not _agree((time_s[row], step_s[row]), (other_s[row], other_step_s[row])):
                raise values.row_error(
                    row,
                    f"{abbreviated(layout.names[source[row]])} says {iso(time_s[row])}, but "
                    f"{abbreviated(column.name)} says {iso(other_s[row])}; ignore one, {HOW_TO_DECLARE}",
                )
        finer = other_step_s < step_s
        time_s, step_s = np.where(finer, other_s, time_s), np.where(finer, other_step_s, step_s)
        source[finer] = column.position
    if faults and step_s.min() > _OF_NO_USE_S:
        raise faults[0]
    values.refuse(step_s >= _BARE_DATE_S, first, "not a date and time: it has no time of day")
    return time_s, step_s


def _agree(a: _Written, b: _Written) -> bool:
    if _BARE_DATE_S in (a[1], b[1]):  # a date is never rounded up
        return a[0] // DAY_S == b[0] // DAY_S
    return times_agree(*a, *b)


def _with_dates(
    values: CellReader, columns: Sequence[Column]
) -> list[tuple[Column, Column | None]]:
    """Each column, with that of the date if it holds only the time of day."""
    clocks = [column for column in columns if _is_clock(values.raw(column)[0])]
    day = next((column for column in columns if column.kind == "date"), None)
    if not (clocks and day) or day in clocks:
        return [(column, None) for column in columns]
    return [(column, day if column in clocks else None) for column in columns if column is not day]


def _is_clock(cell: Any) -> bool:
    return isinstance(cell, time) or (isinstance(cell, str) and bool(_CLOCK.fullmatch(cell)))


def _read_column(
    values: CellReader, column: Column, day: Column | None, *, alone: bool
) -> tuple[Floats, Floats]:
    if not day and (quick := _read_quickly(values, column)):
        return quick
    days = iter(values.each(day, lambda cell: _iso_date(cell, day.unit)) if day else ())

    def read(cell: Any) -> _Written:
        prefix = f"{next(days)}T" if day else ""
        if not alone and cells.is_blank(cell):
            return _BLANK
        return _read_cell(prefix + _as_text(cell).strip() if day else cell, column, values)

    time_s, step_s = np.array(values.each(column, read)).T
    return time_s, step_s


def _read_quickly(values: CellReader, column: Column) -> tuple[Floats, Floats] | None:
    """For a season of nothing but MJDs, or of ISO times in UTC. None for any other column."""
    raw = values.raw(column)
    if column.kind not in ("mjd", "") or column.unit not in ("", "day"):
        return None
    try:
        if (counts := values.plain_numbers(column)) is not None:
            time_s = (counts.clip(0, timestamps.LARGEST_MJD) - MJD_OF_EPOCH) * DAY_S
            step_s = DAY_S * cells.steps_of(raw)
        elif not column.kind and all(map(_PLAIN_ISO.fullmatch, raw)):
            texts = [text.removesuffix("Z") for text in raw]
            time_s = np.array(texts, "M8[us]").astype(np.int64) / 1e6
            step_s = 10.0 ** -np.array([len(text[20:]) for text in texts], np.float64)
        else:
            return None
        for extreme_s in (time_s.min(), time_s.max()):
            timestamps.from_unix(extreme_s)
    except (TypeError, ValueError):
        return None
    return time_s, step_s


def _read_cell(cell: Any, column: Column, values: CellReader) -> _Written:
    kind = column.kind
    if kind in ("", "date"):
        if isinstance(cell, date) or (isinstance(cell, str) and ":" in cell):
            return _read_text(_as_text(cell), column.unit)
        try:
            count = values.number(cell)
        except InputError:
            return _read_text(_as_text(cell), column.unit)
        if count > timestamps.LARGEST_MJD and not _JD_RANGE[0] < count < _JD_RANGE[1]:
            raise InputError(
                f"it may be GPS or Unix time; say that it is gps or unix, {HOW_TO_DECLARE}"
            )
        if column.unit not in ("", "day"):
            raise InputError("a count of seconds or hours, from a start that is not known")
        kind = "mjd" if count <= timestamps.LARGEST_MJD else "jd"
    convert, unit_s = _SCALES[kind]
    return convert(values.number(cell)), unit_s * cells.step_of(cell)


def _as_text(cell: Any) -> str:
    """A value of Python's has no written digits, so its trailing zeros say nothing."""
    if isinstance(cell, datetime | time):
        return re.sub(r"(\.\d*[1-9])0+", r"\1", cell.isoformat())
    return str(cell)


def _read_text(text: str, order: str) -> _Written:
    if (":" not in text or order in DATE_ORDERS) and (match := _DATE.fullmatch(text)):
        day = _iso_date(text.removesuffix(match[4]), order)
        if not match[4].strip():
            return timestamps.from_iso(f"{day}T00:00:00"), _BARE_DATE_S
        text = day + match[4]
    return timestamps.from_iso(text), timestamps.iso_step_s(text)


def _iso_date(cell: Any, order: str) -> str:
    """The year comes first, in four digits, unless the column's unit gives another order."""
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    text = str(cell)
    if not (match := _COMPACT_DATE.fullmatch(text) or _DATE.fullmatch(text)):
        raise InputError("not a date like 2023-09-14")
    if order not in DATE_ORDERS and len(match[1]) != 4:
        raise InputError(
            f"the order of its parts is unknown; say date_ymd, date_dmy or date_mdy, {HOW_TO_DECLARE}"
        )
    parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.groups(), strict=False))
    year = parts["y"] if len(parts["y"]) > 2 else f"20{parts['y']}"
    return f"{year}-{parts['m']:0>2}-{parts['d']:0>2}"
