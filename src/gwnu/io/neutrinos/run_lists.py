"""Reads lists of good runs, which have a start time and a stop time in each row."""

import re
from collections.abc import Sequence
from functools import partial

from gwnu.io.tables.cells import read_flag
from gwnu.io.tables.small_tables import plain_column_names, read_column, read_small_table, read_time
from gwnu.model.errors import InputError

_START_AND_STOP = re.compile("start|begin"), re.compile("stop|end")
_GOOD_FLAG = re.compile("(is)?good(i3|run)?")


def read_runs(data: bytes) -> list[tuple[float, float]]:
    """Return each run's (start, stop) in POSIX seconds, except runs flagged as not good."""
    table = read_small_table(
        data, lambda names: all(_start_and_stop_columns(names)), ("start", "stop")
    )
    if table is None:
        raise InputError(
            "is not a list of good runs, which has a column of starts and one of stops",
            code="not-a-run-list",
        )
    names = plain_column_names(table)
    start_columns, stop_columns = _start_and_stop_columns(names)
    time_columns = start_columns + stop_columns
    if len(time_columns) > len(_START_AND_STOP):
        listed = ", ".join(table.headings[position].name for position in time_columns)
        raise InputError(
            f"has more than one start or stop ({listed}); "
            "keep only the columns that bound the good time",
            code="duplicate-column",
        )
    starts_and_stops = [
        read_column(table, position, partial(read_time, name=names[position]))
        for position in time_columns
    ]
    flags = [
        read_column(table, position, read_flag)
        for position, name in enumerate(names)
        if _GOOD_FLAG.fullmatch(name)
    ]
    runs = []
    for row, (start_s, stop_s) in enumerate(zip(*starts_and_stops, strict=True)):
        if start_s is None or stop_s is None or stop_s < start_s:
            raise InputError(
                f"{table.place(row)}a run needs a start, and a stop after it", code="bad-run"
            )
        if all(flag[row] for flag in flags):
            runs.append((start_s, stop_s))
    if not runs:
        raise InputError("holds no good run", code="no-good-runs")
    return runs


def _start_and_stop_columns(names: Sequence[str]) -> list[list[int]]:
    """Return two lists of positions: the columns named like a start, and those like a stop."""
    return [
        [position for position, name in enumerate(names) if pattern.search(name)]
        for pattern in _START_AND_STOP
    ]
