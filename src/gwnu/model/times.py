"""Times are POSIX seconds (UTC) inside gwnu, and ISO 8601 at its edges."""

from datetime import UTC, datetime

DAY_S = 86_400.0
YEAR_S = 365.25 * DAY_S
MJD_OF_EPOCH = 40_587.0


def iso(time_s: float) -> str:
    """Write a time as `2023-09-14T11:14:13.910Z`."""
    moment = datetime.fromtimestamp(round(time_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
