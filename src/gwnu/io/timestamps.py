"""Times as they are written (ISO 8601, MJD, GPS), to POSIX seconds and back."""

import re
from datetime import UTC, datetime
from functools import cache

import erfa

from gwnu.model.errors import InputError
from gwnu.model.times import DAY_S, MJD_OF_EPOCH

LARGEST_MJD = 1e6

_LATEST_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
# An earlier count of days or seconds is a count of something else, such as a time from the GW.
_EARLIEST_COUNT_S = datetime(1990, 1, 1, tzinfo=UTC).timestamp()
_GPS_EPOCH_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
_TAI_MINUS_GPS_S = 19
_JD_OF_MJD_ZERO = 2_400_000.5

# Stricter than `fromisoformat`, which would read a bare date as midnight.
_ISO = re.compile(
    r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?:T|\s+)(\d\d?):?(\d\d):?(\d\d)([.,]\d+)?"
    r"\s*(?:Z|UTC?|GMT)?([+-]\d\d(?::?[0-5]\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_FRACTION = re.compile(r"[.,](\d+)")


def from_iso(text: object) -> float:
    """Read a date and time to the second or better. Without an offset it is UTC."""
    match = _ISO.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match:
        raise InputError("not a date and time like 2023-09-14T11:14:13.91Z")
    year, month, day, hour, minute, second, fraction, offset = match.groups("")
    leap = second == "60" and minute == "59"
    clock = f"{hour:0>2}:{minute}:{'59' if leap else second}{fraction}"
    try:
        moment = datetime.fromisoformat(f"{year}-{month}-{day}T{clock}{offset or 'Z'}")
    except ValueError as error:
        raise InputError(f"not a date and time: {error}") from None
    time_s = moment.timestamp() + leap
    if not 0 <= time_s < _LATEST_S:
        raise InputError("not between the years 1970 and 2200")
    return time_s


def iso_step_s(text: str) -> float:
    """What the last digit of a time that `from_iso` reads is worth."""
    fraction = _FRACTION.search(text)
    return 10.0 ** -len(fraction[1]) if fraction else 1.0


def to_iso(time_s: float) -> str:
    """Write a time to the microsecond, which is all that a float holds of it."""
    moment = datetime.fromtimestamp(time_s, UTC)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def from_unix(time_s: float) -> float:
    if not _EARLIEST_COUNT_S <= time_s < _LATEST_S:
        raise InputError("not between the years 1990 and 2200")
    return time_s


def from_mjd(mjd: float) -> float:
    return from_unix((mjd - MJD_OF_EPOCH) * DAY_S)


def from_jd(jd: float) -> float:
    return from_mjd(jd - _JD_OF_MJD_ZERO)


def from_gps(gps_s: float) -> float:
    time_s = gps_s + _GPS_EPOCH_S
    ahead_s = next((ahead for since, ahead in _leap_seconds() if time_s - ahead >= since), 0)
    return from_unix(time_s - ahead_s)


def from_any(time: str | float) -> float:
    """The time of a GW as people give it: ISO 8601, an MJD, or GPS seconds."""
    try:
        count = float(time)
    except (TypeError, ValueError):
        return from_iso(time.isoformat() if isinstance(time, datetime) else time)
    return from_gps(count) if count > LARGEST_MJD else from_mjd(count)


def to_gps(time_s: float) -> float:
    ahead_s = next((ahead for since, ahead in _leap_seconds() if time_s >= since), 0)
    return time_s - _GPS_EPOCH_S + ahead_s


@cache
def _leap_seconds() -> list[tuple[float, float]]:
    """When GPS time moved ahead of UTC, and by how much in all; the latest first."""
    return [
        (datetime(year, month, 1, tzinfo=UTC).timestamp(), tai_minus_utc_s - _TAI_MINUS_GPS_S)
        for year, month, tai_minus_utc_s in reversed(erfa.leap_seconds.get().tolist())
        if tai_minus_utc_s > _TAI_MINUS_GPS_S
    ]
