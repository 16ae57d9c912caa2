"""Lists of good runs: a start and a stop in each row."""

import re
from collections.abc import Sequence
from functools import partial

from gwnu.io.tables.cells import read_flag
from gwnu.io.tables.small_tables import names_in, read_column, read_small_table, read_time
from gwnu.model.errors import InputError

_ENDS = re.compile("start|begin"), re.compile("stop|end")
_FLAG = re.compile("(is)?good(i3|run)?")


def read_runs(data: bytes) -> list[tuple[float, float]]:
    """In POSIX seconds. Runs that a column marks as not good are left out."""
    table = read_small_table(data, lambda names: all(_columns(names)), ("start", "stop"))
    if table is None:
        raise InputError(
            "is not a list of good runs, which has a column of starts and one of stops"
        )
    names = names_in(table)
    if len(found := [at for each in _columns(names) for at in each]) > len(_ENDS):
        listed = ", ".join(table.headings[at].name for at in found)
        raise InputError(f"has more than one start or stop ({listed}); keep those of the good time")
    ends = [read_column(table, at, partial(read_time, name=names[at])) for at in found]
    flags = [read_column(table, at, read_flag) for at, n in enumerate(names) if _FLAG.fullmatch(n)]
    runs = []
    for row, (start_s, stop_s) in enumerate(zip(*ends, strict=True)):
        if start_s is None or stop_s is None or stop_s < start_s:
            raise InputError(f"{table.place(row)}a run needs a start, and a stop after it")
        if all(flag[row] for flag in flags):
            runs.append((start_s, stop_s))
    if not runs:
        raise InputError("holds no good run")
    return runs


def _columns(names: Sequence[str]) -> list[list[int]]:
    """Those of starts, and those of stops."""
    return [[at for at, name in enumerate(names) if end.search(name)] for end in _ENDS]
