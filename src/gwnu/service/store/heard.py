"""When each source was being heard."""

from collections.abc import Iterable

from gwnu.model.events import Sample
from gwnu.service.store.database import Database

_BRIDGED_S = 60  # a shorter silence, such as a restart, does not count


class Heard:
    def __init__(self, db: Database) -> None:
        self._db = db

    def note(self, source: str, start_s: float, stop_s: float) -> None:
        extended = self._db.run(
            "UPDATE heard SET stop_s = max(stop_s, ?) WHERE source = ? AND stop_s >= ?"
            " AND start_s <= ?",
            stop_s, source, start_s - _BRIDGED_S, start_s,
        )  # fmt: skip
        if not extended:
            self._db.run("INSERT INTO heard VALUES (?, ?, ?)", source, start_s, stop_s)

    def note_unheard(self, source: str, samples: Iterable[Sample]) -> None:
        """The samples whose topics a source cannot read at present, though it answers."""
        text = " ".join(sorted(samples))
        if text != (self._db.fact(f"unheard {source}") or ""):
            self._db.set_fact(f"unheard {source}", text)

    def is_unheard(self, source: str, sample: Sample) -> bool:
        return sample in (self._db.fact(f"unheard {source}") or "").split()

    def throughout(self, source: str, start_s: float, stop_s: float) -> bool:
        return bool(
            self._db.value(
                "SELECT 1 FROM heard WHERE source = ? AND stop_s >= ? AND start_s <= ?",
                source, stop_s - _BRIDGED_S, start_s,
            )
        )  # fmt: skip
