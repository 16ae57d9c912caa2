"""Reads lists of good runs, which have a start time and a stop time in each row."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwnu.io.tables.column_names import plain_name
from gwnu.io.tables.kinds import Names, Quantity, Release, TableKind
from gwnu.io.tables.options import TableOptions, column_options
from gwnu.io.tables.reading import Table, read_table
from gwnu.model.errors import InputError


def _time(name: str, words: str) -> Quantity:
    """Return the quantity of any column with one of these words in its name."""
    names = [
        Names(re.compile(f"(?=.*{scale}).*({words}).*"), scale) for scale in ("gps", "unix", "mjd")
    ]
    return Quantity(name, [*names, Names(re.compile(f".*({words}).*"))], "time")


def _is_two_times(cells: Sequence[str]) -> bool:
    return all(re.match(r"\d{4}", cell) for cell in cells)


GOOD_RUNS = TableKind(
    "good runs",
    [
        _time("start", "start|begin"),
        _time("stop", "stop|end"),
        Quantity("good", ["good_i3 is_good_i3 good is_good good_run is_good_run"], "flag"),
    ],
    required=[["start"], ["stop"]],
    releases=[
        Release(
            "IceCube's list",
            {"good_tstart": "start", "good_tstop": "stop", "good_i3": "good"},
        ),
        Release("no header", header=["start", "stop"], is_first_row=_is_two_times),
    ],
    no_header_code="not-a-run-list",
    no_table_code="not-a-run-list",
)


def read_runs(
    source: Path | bytes, options: TableOptions | None = None
) -> list[tuple[float, float]]:
    """Return each run's (start, stop) in POSIX seconds, except runs flagged as not good."""
    runs = [run for chunk in read_table(source, GOOD_RUNS, _good_runs, options) for run in chunk]
    if not runs:
        raise InputError("holds no good run", code="no-good-runs")
    return runs


def _good_runs(table: Table) -> list[tuple[float, float]]:
    """Return the good runs in a table. A run that is not good may lack its times."""
    start_s, stop_s = _bound(table, "start"), _bound(table, "stop")
    is_good = np.ones(len(table), bool)
    flags = table.columns("good")
    if flags and (flags[0].declared or plain_name(flags[0].name) == "goodi3"):
        flags = flags[:1]  # IceCube's other flags are about other uses, such as IceTop's
    for column in flags:
        is_good &= table.read(column) == 1
    is_bad = is_good & ~(stop_s >= start_s)
    table.reject(is_bad, "", "a run needs a start, and a stop after it", code="bad-run")
    return list(zip(start_s[is_good].tolist(), stop_s[is_good].tolist(), strict=True))


def _bound(table: Table, quantity: str) -> np.ndarray:
    """Return the starts or the stops. Of several columns, only one may bound the good time."""
    best, *others = table.columns(quantity)
    if others and not (best.declared or table.layout.release):
        names = [column.name for column in (best, *others)]
        choices = " or ".join(column_options(name, [quantity]) for name in names)
        raise InputError(
            f"has more than one {quantity} ({', '.join(names)}); "
            f"say which bounds the good time, with {choices}",
            code="duplicate-column",
        )
    return table.read(best)
