"""When each source was being heard."""

from collections.abc import Iterable

from gwnu.model.events import ICECUBE
from gwnu.model.topics import Feed
from gwnu.service.store.database import Database

_BRIDGED_S = 60  # a shorter silence, such as a restart, does not count


class SourceUptime:
    def __init__(self, db: Database) -> None:
        self._db = db

    def record_uptime(self, source: str, detector: str, start_s: float, stop_s: float) -> None:
        """A span in which a source would have brought that detector's public alerts."""
        source = _key(source, detector)
        extended = self._db.run(
            "UPDATE heard SET stop_s = max(stop_s, ?) WHERE source = ? AND stop_s >= ?"
            " AND start_s <= ?",
            stop_s, source, start_s - _BRIDGED_S, start_s,
        )  # fmt: skip
        if not extended:
            self._db.run("INSERT INTO heard VALUES (?, ?, ?)", source, start_s, stop_s)

    def record_unavailable(self, source: str, feeds: Iterable[Feed]) -> None:
        """The feeds whose topics a source cannot read at present, though it answers."""
        text = " ".join(sorted(map(_word, feeds)))
        if text != (self._db.fact(f"unheard {source}") or ""):
            self._db.set_fact(f"unheard {source}", text)

    def is_unavailable(self, source: str, feed: Feed) -> bool:
        return _word(feed) in (self._db.fact(f"unheard {source}") or "").split()

    def was_up_throughout(self, source: str, detector: str, start_s: float, stop_s: float) -> bool:
        return bool(
            self._db.value(
                "SELECT 1 FROM heard WHERE source = ? AND stop_s >= ? AND start_s <= ?",
                _key(source, detector), stop_s - _BRIDGED_S, start_s,
            )
        )  # fmt: skip


def _key(name: str, detector: str) -> str:
    """Stores of earlier formats knew only IceCube, and did not name it."""
    return name if detector == ICECUBE else f"{name}/{detector}"


def _word(feed: Feed) -> str:
    return _key(*feed)
