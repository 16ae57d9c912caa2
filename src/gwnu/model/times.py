"""Time constants and formats. Times are POSIX seconds (UTC) in gwnu, and ISO 8601 in output."""

import math
from datetime import UTC, datetime

DAY_S = 86_400.0
YEAR_S = 365.25 * DAY_S
MJD_OF_EPOCH = 40_587.0  # the MJD of POSIX time 0, 1 January 1970

# The allowance for rounding errors. A float holds a Julian date to 40 µs, and an MJD to 1 µs.
_FLOAT_ERROR_S = 5e-5


def iso(time_s: float) -> str:
    """Return a time in the form `2023-09-14T11:14:13.910Z`."""
    moment = datetime.fromtimestamp(round(time_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def gw_name(time_s: float) -> str:
    """Return the name that catalogues give an event at this time, such as `GW230914_111413`."""
    return datetime.fromtimestamp(round(time_s, 3), UTC).strftime("GW%y%m%d_%H%M%S")


def times_agree(a_s: float, a_step_s: float, b_s: float, b_step_s: float) -> bool:
    """Return whether two written times could be the same instant, given their resolutions.

    Each step is the value of that time's last digit. The coarser time may have been either rounded
    or truncated. Two times that both have a step of 0 never agree.
    """
    if a_step_s > b_step_s:
        a_s, a_step_s, b_s, b_step_s = b_s, b_step_s, a_s, a_step_s
    # From here on, b is the coarser time.
    if b_step_s == 0:
        return False
    difference_s = a_s - b_s
    if math.isclose(a_step_s, b_step_s):
        # At equal resolution, times that are a whole step apart are different.
        return abs(difference_s) <= max(b_step_s - _FLOAT_ERROR_S, _FLOAT_ERROR_S)
    latest_s = max(b_step_s - _FLOAT_ERROR_S, b_step_s / 2 + _FLOAT_ERROR_S)
    return -(a_step_s + b_step_s) / 2 - _FLOAT_ERROR_S <= difference_s <= latest_s
