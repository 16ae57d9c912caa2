"""Times are POSIX seconds (UTC) inside gwnu, and ISO 8601 at its edges."""

import math
from datetime import UTC, datetime

DAY_S = 86_400.0
YEAR_S = 365.25 * DAY_S
MJD_OF_EPOCH = 40_587.0

_FLOAT_ERROR_S = 5e-5  # a float holds a Julian date to 40 µs, and an MJD to 1 µs


def iso(time_s: float) -> str:
    """Write a time as `2023-09-14T11:14:13.910Z`."""
    moment = datetime.fromtimestamp(round(time_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def gw_name(time_s: float) -> str:
    """`GW230914_111413`, as catalogues name an event."""
    return datetime.fromtimestamp(round(time_s, 3), UTC).strftime("GW%y%m%d_%H%M%S")


def times_agree(a_s: float, a_step_s: float, b_s: float, b_step_s: float) -> bool:
    """Whether two times could be one, each written to its step. The coarser may be truncated."""
    if a_step_s > b_step_s:
        a_s, a_step_s, b_s, b_step_s = b_s, b_step_s, a_s, a_step_s
    if b_step_s == 0:
        return False
    apart_s = a_s - b_s
    if math.isclose(a_step_s, b_step_s):  # neighbours on one grid are two times
        return abs(apart_s) <= max(b_step_s - _FLOAT_ERROR_S, _FLOAT_ERROR_S)
    latest_s = max(b_step_s - _FLOAT_ERROR_S, b_step_s / 2 + _FLOAT_ERROR_S)
    return -(a_step_s + b_step_s) / 2 - _FLOAT_ERROR_S <= apart_s <= latest_s
