"""Decides how precise each time in a table is, given that numbers often lose trailing zeros.

A time's step is the place value of its last digit, in seconds.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from gwnu.model.codes import with_code
from gwnu.model.skymap import Floats
from gwnu.observation.matching import COARSE_TIME_S, have_same_values

# Nobody rounds a time to hours: an MJD like 62502.5 has only lost its trailing zeros.
_ROUND_NUMBER_S = 1000.0
_RESTORED_STEP_S = 1.0  # a time that has lost zeros is never taken to be better than this
_MAX_ROWS_COMPARED = 20  # on each side in time, which bounds the work for a storm


class Rows(NamedTuple):
    """The values of a table's neutrinos. A missing energy is NaN."""

    time_s: Floats
    ra_deg: Floats
    dec_deg: Floats
    energy_gev: Floats
    ids: Sequence[str]


def true_steps(written_s: Floats, rows: Rows, *, last_may_be_cut: bool) -> Floats:
    """Return each row's step, which is finer than the written one if it has lost trailing zeros.

    A short time takes the step that most rows have, unless short times are too many to be chance,
    or it repeats another row's neutrino, and so was rounded.
    """
    step_s = np.where(written_s > _ROUND_NUMBER_S, _RESTORED_STEP_S, written_s)
    usual_s = np.quantile(written_s, 0.5, method="lower")
    restored_s = max(usual_s, _RESTORED_STEP_S)
    is_short = step_s > restored_s
    for short_s in np.unique(step_s[is_short]):
        # One number in ten ends in a zero, and one in a hundred in two.
        expected = step_s.size * usual_s / short_s
        if np.count_nonzero(written_s == short_s) > 2 + 3 * expected:
            is_short &= written_s != short_s
    if is_short.any():
        is_short[_repeated(np.flatnonzero(is_short), step_s, rows)] = False
        step_s[is_short] = restored_s
    if last_may_be_cut:  # the file ends in this time, which may have lost real digits
        step_s[-1] = written_s[-1]
    return step_s


def _repeated(indices: np.ndarray, step_s: Floats, rows: Rows) -> list[int]:
    """Return those of the indices whose id or values another row has, within their step."""
    order = np.argsort(rows.time_s, kind="stable")
    sorted_s = rows.time_s[order]
    ranks = np.argsort(order)[indices]
    firsts = np.searchsorted(sorted_s, rows.time_s[indices] - step_s[indices])
    stops = np.searchsorted(sorted_s, rows.time_s[indices] + step_s[indices], "right")
    firsts = np.maximum(firsts, ranks - _MAX_ROWS_COMPARED)
    stops = np.minimum(stops, ranks + _MAX_ROWS_COMPARED + 1)

    def is_repeat(i: int, j: int) -> bool:
        a, b = (
            (rows.ra_deg[k], rows.dec_deg[k], np.nan_to_num(rows.energy_gev[k])) for k in (i, j)
        )
        return i != j and (rows.ids[i] == rows.ids[j] or have_same_values(a, b))

    has_company = stops - firsts > 1
    spans = zip(indices[has_company], firsts[has_company], stops[has_company], strict=True)
    return [i for i, first, stop in spans if any(is_repeat(i, j) for j in order[first:stop])]


def coarse_time_notes(
    written_s: Floats, step_s: Floats, notes: tuple[str, ...]
) -> Iterable[tuple[str, ...]]:
    """Return each row's warnings: the table's `notes`, and one more if its time is coarse."""
    all_are_coarse = written_s.min() > COARSE_TIME_S
    is_coarse = step_s > COARSE_TIME_S
    if not (all_are_coarse or is_coarse.any()):
        return repeat(notes)
    finest_s = written_s.min() if all_are_coarse else step_s[is_coarse].min()
    text = (
        f"Times are written only to {finest_s:,.0f} s, which is too coarse for exact "
        "odds, or to tell one neutrino from two."
    )
    more_notes = (*notes, with_code(text, "coarse-times"))
    return [more_notes if coarse or all_are_coarse else notes for coarse in is_coarse.tolist()]
