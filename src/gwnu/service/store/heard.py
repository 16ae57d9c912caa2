"""When each source was being heard."""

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

    def throughout(self, source: str, start_s: float, stop_s: float) -> bool:
        return bool(
            self._db.value(
                "SELECT 1 FROM heard WHERE source = ? AND stop_s >= ? AND start_s <= ?",
                source, stop_s - _BRIDGED_S, start_s,
            )
        )  # fmt: skip
