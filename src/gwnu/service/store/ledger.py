"""What was last published in each series, and who follows it. Pruning leaves this alone."""

import math
from dataclasses import dataclass

from gwnu.model.events import Sample
from gwnu.model.notice import NoticeHeader
from gwnu.service.store.database import Database


@dataclass(frozen=True)
class LedgerEntry:
    record_number: int
    certain: bool  # nothing later can have gone out
    archival: bool
    retracted: bool
    alert_created_s: float


class Ledger:
    def __init__(self, db: Database) -> None:
        self._db = db

    @property
    def unknown_span_s(self) -> tuple[float, float] | None:
        """From and until when notices may have gone out that this store does not know of."""
        if (until_s := self._db.fact("blind until")) is None:
            return None
        return self._db.fact("blind from") or math.inf, until_s

    def restored(self, last_known_s: float, now_s: float) -> None:
        from_s, until_s = self.unknown_span_s or (math.inf, -math.inf)
        self._db.set_fact("blind from", min(from_s, last_known_s))
        self._db.set_fact("blind until", max(until_s, now_s))
        self._db.set_fact("era", self._era + 1)

    def entries(self, event: str) -> dict[Sample, LedgerEntry]:
        era = self._era
        return {
            Sample(row["sample"]): LedgerEntry(
                row["record_number"], row["era"] == era, bool(row["archival"]),
                bool(row["retracted"]), row["alert_created_s"],
            )
            for row in self._db.rows("SELECT * FROM ledger WHERE event = ?", event)
        }  # fmt: skip

    def note(self, event: str, heading: NoticeHeader) -> None:
        self._db.run(
            "INSERT OR REPLACE INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            event, heading.sample, heading.test, heading.record_number, self._era, heading.issued_s,
            heading.archival, heading.alert_type == "retraction", heading.gw_alert_created_s,
        )  # fmt: skip

    def note_alert(self, event: str, created_s: float) -> None:
        """The last word holds for this alert too, whether or not it gave a notice."""
        self._db.run("UPDATE ledger SET alert_created_s = ? WHERE event = ?", created_s, event)

    def note_silent_retraction(self, event: str, test: bool, now_s: float) -> None:
        """So that no alert that turns up after pruning can start the event again."""
        self._db.run(
            "INSERT OR REPLACE INTO ledger VALUES (?, ?, ?, 0, ?, ?, 0, 1, 0)",
            event, Sample.TRACKS, test, self._era, now_s,
        )  # fmt: skip

    def followers(self, event: str, sample: Sample) -> set[str]:
        rows = self._db.rows(
            "SELECT sink FROM followers WHERE event = ? AND sample = ?", event, sample
        )
        return {row["sink"] for row in rows}

    @property
    def _era(self) -> int:
        return self._db.fact("era") or 0
