"""Reads a table's times, from one column or several, together with their precision.

A time's "step" is the place value of its last written digit, in seconds.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from typing import Any

import numpy as np

from gwnu.io import timestamps
from gwnu.io.fields import abbreviated
from gwnu.io.tables import cells
from gwnu.io.tables.column_names import DATE_ORDERS
from gwnu.io.tables.columns import Column, ColumnLayout
from gwnu.io.tables.options import column_options
from gwnu.io.tables.values import CellError, CellReader
from gwnu.model.errors import InputError
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S, MJD_OF_EPOCH, iso, times_agree

_TimeAndStep = tuple[float, float]  # in POSIX seconds, and seconds

# For each time scale, its conversion to POSIX seconds and the length of its unit in seconds.
_SCALES: dict[str, tuple[Callable[[float], float], float]] = {
    "mjd": (timestamps.from_mjd, DAY_S),
    "jd": (timestamps.from_jd, DAY_S),
    "gps": (timestamps.from_gps, 1.0),
    "unix": (timestamps.from_unix, 1.0),
}
_JD_RANGE = (2.4e6, 2.6e6)
# An unreadable time column is an error, and is not ignored, if the other columns give only steps
# above this. It is the length of the default search window.
_USELESS_STEP_S = 1000.0
# The step of a date without a time. It is just over a day, to tell it from the step of a whole
# MJD, which may only have lost its trailing zeros.
_BARE_DATE_S = DAY_S * (1 + 1e-9)
_BLANK = (np.nan, np.inf)  # the infinite step lets any other column win
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?Z?", re.ASCII)
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d:\d\d([.,]\d+)?\s*(Z|UTC?|GMT)?([+-][\d:]+)?\s*", re.I)
_DATE = re.compile(r"\s*(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?!\d)(.*)", re.DOTALL)
_COMPACT_DATE = re.compile(r"\s*((?:19|20|21)\d\d)(\d\d)(\d\d)\s*")


def read_times(
    values: CellReader,
    layout: ColumnLayout,
    columns: Sequence[Column],
    *,
    may_be_blank: bool = False,
) -> tuple[Floats, Floats]:
    """Return each row's time in POSIX seconds, and its step.

    Several time columns must agree within their rounding, and the most precise is used. An extra,
    undeclared time column whose first cell is unreadable is ignored, and dropped from `layout`.
    """
    readings: list[tuple[Column, Floats, Floats]] = []
    errors: list[CellError] = []
    for column, date_column in _with_dates(values, columns):
        try:
            time_s, step_s = _read_column(
                values, column, date_column, is_required=len(columns) == 1 and not may_be_blank
            )
            readings.append((column, time_s, step_s))
        except CellError as error:
            # A further column that fails in its very first row probably holds something else,
            # such as the time since the GW.
            if column.declared or error.row or column is columns[0]:
                raise
            errors.append(error)
            layout.drop(column)
    if not readings:
        raise errors[0]
    first, time_s, step_s = readings[0]
    source_position = np.full(time_s.size, first.position)  # the column that each time is from
    for column, other_s, other_step_s in readings[1:]:
        rows = [
            row
            for row in np.flatnonzero(np.abs(time_s - other_s) > 0).tolist()
            if not _agree((time_s[row], step_s[row]), (other_s[row], other_step_s[row]))
        ]
        if rows:
            row = rows[0]
            raise values.row_error(
                row,
                f"{abbreviated(layout.names[source_position[row]])} says {iso(time_s[row])}, "
                f"but {abbreviated(column.name)} says {iso(other_s[row])}; "
                f"ignore one, as with {column_options(column.name, ['ignore'])}",
                code="times-disagree",
            ).also(rows)
        finer = other_step_s < step_s
        time_s = np.where(finer, other_s, time_s)
        step_s = np.where(finer, other_step_s, step_s)
        source_position[finer] = column.position
    if errors and step_s.min() > _USELESS_STEP_S:
        raise errors[0]
    values.reject_where(
        (step_s >= _BARE_DATE_S) & ~(may_be_blank & np.isnan(time_s)),
        first,
        "not a date and time: it has no time of day",
        code="no-time-of-day",
    )
    return time_s, step_s


def _agree(a: _TimeAndStep, b: _TimeAndStep) -> bool:
    """Return whether two times are the same within their rounding."""
    if _BARE_DATE_S in (a[1], b[1]):  # a date is never rounded up
        return a[0] // DAY_S == b[0] // DAY_S
    return times_agree(*a, *b)


def _with_dates(
    values: CellReader, columns: Sequence[Column]
) -> list[tuple[Column, Column | None]]:
    """Pair each time-of-day column with the date column, and every other column with None."""
    time_of_day_columns = [column for column in columns if _is_time_of_day(values.raw(column)[0])]
    date_column = next((column for column in columns if column.form == "date"), None)
    if not (time_of_day_columns and date_column) or date_column in time_of_day_columns:
        return [(column, None) for column in columns]
    return [
        (column, date_column if column in time_of_day_columns else None)
        for column in columns
        if column is not date_column
    ]


def _is_time_of_day(cell: Any) -> bool:
    """Return whether a cell holds a time of day without a date."""
    return isinstance(cell, time) or (isinstance(cell, str) and bool(_TIME_OF_DAY.fullmatch(cell)))


def _read_column(
    values: CellReader, column: Column, date_column: Column | None, *, is_required: bool
) -> tuple[Floats, Floats]:
    """Return a column's times and steps. Blanks are allowed unless it `is_required`."""
    if values.is_single_precision(column) and (values.numbers(column) > 1e4).any():
        cause = "is in single precision, which cannot hold a time to within a minute"
        raise InputError(f"{abbreviated(column.name)} {cause}", code="time-too-coarse")
    if not date_column and (quick := _read_quickly(values, column)):
        return quick
    dates = iter(
        values.required(date_column, lambda cell: _iso_date(cell, date_column))
        if date_column
        else ()
    )

    def read(cell: Any) -> _TimeAndStep:
        prefix = f"{next(dates)}T" if date_column else ""
        if not is_required and cells.is_blank(cell):
            return _BLANK
        if date_column:
            cell = prefix + _as_text(cell).strip()
        return _read_cell(cell, column, values)

    time_s, step_s = np.array(values.required(column, read)).T
    return time_s, step_s


def _read_quickly(values: CellReader, column: Column) -> tuple[Floats, Floats] | None:
    """Read a column of only MJDs, or only ISO times in UTC, with numpy. Otherwise return None."""
    raw = values.raw(column)
    if column.form not in ("mjd", "") or column.unit not in ("", "day"):
        return None
    try:
        if (counts := values.plain_numbers(column)) is not None:
            time_s = (counts.clip(0, timestamps.LARGEST_MJD) - MJD_OF_EPOCH) * DAY_S
            step_s = DAY_S * cells.last_digit_steps(raw)
        elif not column.form and all(map(_PLAIN_ISO.fullmatch, raw)):
            texts = [text.removesuffix("Z") for text in raw]
            time_s = np.array(texts, "M8[us]").astype(np.int64) / 1e6
            step_s = 10.0 ** -np.array([len(text[20:]) for text in texts], np.float64)
        else:
            return None
        for extreme_s in (time_s.min(), time_s.max()):
            timestamps.from_unix(extreme_s)  # raises if the year is out of range
    except (TypeError, ValueError):
        return None
    return time_s, step_s


def _read_cell(cell: Any, column: Column, values: CellReader) -> _TimeAndStep:
    """Return one cell's time and step. A number of unstated scale is an MJD or JD, by its size."""
    kind = column.form
    if kind in ("", "date"):
        if isinstance(cell, date) or (isinstance(cell, str) and ":" in cell):
            return _read_text(_as_text(cell), column)
        try:
            count = values.number(cell)
        except InputError:
            return _read_text(_as_text(cell), column)
        if count > timestamps.LARGEST_MJD and not _JD_RANGE[0] < count < _JD_RANGE[1]:
            scales = [f"{column.quantity}_{scale}" for scale in ("gps", "unix")]
            raise InputError(
                f"it may be GPS or Unix time; say which with {column_options(column.name, scales)}",
                code="time-scale-ambiguous",
            )
        if column.unit not in ("", "day"):
            raise InputError(
                "it counts seconds or hours from an unknown start", code="time-scale-ambiguous"
            )
        kind = "mjd" if count <= timestamps.LARGEST_MJD else "jd"
    convert, unit_s = _SCALES[kind]
    return convert(values.number(cell)), unit_s * cells.last_digit_step(cell)


def _as_text(cell: Any) -> str:
    """Return a cell as text. A Python time loses its trailing zeros, which imply no precision."""
    if isinstance(cell, datetime | time):
        return re.sub(r"(\.\d*[1-9])0+", r"\1", cell.isoformat())
    return str(cell)


def _read_text(text: str, column: Column) -> _TimeAndStep:
    """Return the time and step of a date or date-time."""
    match = _DATE.fullmatch(text)
    if match and (":" not in text or column.unit in DATE_ORDERS or len(match[1]) != 4):
        iso_date = _iso_date(text.removesuffix(match[4]), column)
        if not match[4].strip():
            return timestamps.from_iso(f"{iso_date}T00:00:00"), _BARE_DATE_S
        text = iso_date + match[4]
    return timestamps.from_iso(text), timestamps.iso_step_s(text)


def _iso_date(cell: Any, column: Column) -> str:
    """Return a date as YYYY-MM-DD.

    A four-digit first part is the year. Otherwise the column's unit must be "ymd", "dmy" or "mdy".
    """
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    text = str(cell)
    if not (match := _COMPACT_DATE.fullmatch(text) or _DATE.fullmatch(text)):
        raise InputError("not a date like 2023-09-14", code="bad-time")
    order = column.unit
    if order not in DATE_ORDERS and len(match[1]) != 4:
        name = "date" if column.form == "date" else column.quantity
        orders = [f"{name}_{known_order}" for known_order in DATE_ORDERS]
        raise InputError(
            f"the order of its parts is unknown; say it with {column_options(column.name, orders)}",
            code="date-order-ambiguous",
        )
    if len(match[1]) == 4:
        order = "ymd"
    parts = dict(zip(order, match.groups(), strict=False))
    year = parts["y"] if len(parts["y"]) > 2 else f"20{parts['y']}"
    return f"{year}-{parts['m']:0>2}-{parts['d']:0>2}"
