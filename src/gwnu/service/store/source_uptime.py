"""Records when each source was connected, which gives the coverage of public neutrino alerts."""

from collections.abc import Iterable

from gwnu.model.events import ICECUBE
from gwnu.model.topics import Feed
from gwnu.service.store.database import Database

_IGNORED_GAP_S = 60  # the longest gap, such as a restart, that does not count as downtime


class SourceUptime:
    """Reads and writes spans of uptime (the `heard` table), and the feeds now unavailable.

    A feed is one detector's neutrinos of one sample. Times are POSIX seconds.
    """

    def __init__(self, db: Database) -> None:
        self._db = db

    def record_uptime(self, source: str, detector: str, start_s: float, stop_s: float) -> None:
        """Record a span in which a source would have delivered a detector's public alerts."""
        source = _detector_key(source, detector)
        extended = self._db.run(
            "UPDATE heard SET stop_s = max(stop_s, ?) WHERE source = ? AND stop_s >= ?"
            " AND start_s <= ?",
            stop_s, source, start_s - _IGNORED_GAP_S, start_s,
        )  # fmt: skip
        if not extended:
            self._db.run("INSERT INTO heard VALUES (?, ?, ?)", source, start_s, stop_s)

    def record_unavailable(self, source: str, feeds: Iterable[Feed]) -> None:
        """Record the feeds whose topics a source cannot read now, although it is connected."""
        text = " ".join(sorted(map(_feed_key, feeds)))
        if text != (self._db.fact(f"unheard {source}") or ""):
            self._db.set_fact(f"unheard {source}", text)

    def is_unavailable(self, source: str, feed: Feed) -> bool:
        """Return whether a feed was last recorded as unavailable from a source."""
        return _feed_key(feed) in (self._db.fact(f"unheard {source}") or "").split()

    def was_up_throughout(self, source: str, detector: str, start_s: float, stop_s: float) -> bool:
        """Return whether one span of uptime covers this span, except perhaps its last minute."""
        return bool(
            self._db.value(
                "SELECT 1 FROM heard WHERE source = ? AND stop_s >= ? AND start_s <= ?",
                _detector_key(source, detector), stop_s - _IGNORED_GAP_S, start_s,
            )
        )  # fmt: skip


def _detector_key(name: str, detector: str) -> str:
    """Return "name/detector", or just the name for IceCube, as earlier releases stored it."""
    return name if detector == ICECUBE else f"{name}/{detector}"


def _feed_key(feed: Feed) -> str:
    """Return the word by which a feed is stored."""
    return _detector_key(*feed)
