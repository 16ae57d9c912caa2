"""The ledger: the latest notice of each series, and the sinks that follow the series.

A series is the search of one GW event in one neutrino sample. The ledger outlives pruned events, so
that record numbers keep rising. Each restore from a backup begins a new "era", and an entry from an
earlier era may be out of date.
"""

import math
from dataclasses import dataclass

from gwnu.model.events import Sample
from gwnu.model.notice import NoticeHeader
from gwnu.service.store.database import Database


@dataclass(frozen=True)
class LedgerEntry:
    """What is remembered of the latest notice of a series."""

    record_number: int  # 0 if the event was retracted before it had any notice
    certain: bool  # no later notice can have been sent, because no restore came after it
    archival: bool
    retracted: bool
    alert_created_s: float  # when the newest GW alert that was scored for it was created


class Ledger:
    """Reads and writes the `ledger` table, and reads the `followers` table."""

    def __init__(self, db: Database) -> None:
        self._db = db

    @property
    def unknown_span_s(self) -> tuple[float, float] | None:
        """The span in which notices may have been sent that the store has no record of.

        It is None if the history is complete. Its start is infinite if only its end is known.
        """
        if (until_s := self._db.fact("blind until")) is None:
            return None
        return self._db.fact("blind from") or math.inf, until_s

    def record_restore(self, last_known_s: float, now_s: float) -> None:
        """Record a restore from a backup that ends at `last_known_s`, and begin a new era."""
        from_s, until_s = self.unknown_span_s or (math.inf, -math.inf)
        self._db.set_fact("blind from", min(from_s, last_known_s))
        self._db.set_fact("blind until", max(until_s, now_s))
        self._db.set_fact("era", self._era + 1)

    def entries(self, event: str) -> dict[Sample, LedgerEntry]:
        """Return an event's entry for each sample that has one."""
        era = self._era
        return {
            Sample(row["sample"]): LedgerEntry(
                row["record_number"], row["era"] == era, bool(row["archival"]),
                bool(row["retracted"]), row["alert_created_s"],
            )
            for row in self._db.rows("SELECT * FROM ledger WHERE event = ?", event)
        }  # fmt: skip

    def record_notice(self, event: str, header: NoticeHeader) -> None:
        """Record a notice as the latest of its series."""
        self._db.run(
            "INSERT OR REPLACE INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            event, header.sample, header.test, header.record_number, self._era, header.issued_s,
            header.archival, header.alert_type == "retraction", header.gw_alert_created_s,
        )  # fmt: skip

    def record_alert(self, event: str, created_s: float) -> None:
        """Record that this GW alert has been scored, whether or not that gave a notice."""
        self._db.run("UPDATE ledger SET alert_created_s = ? WHERE event = ?", created_s, event)

    def record_silent_retraction(self, event: str, test: bool, now_s: float) -> None:
        """Record the retraction of an event that never had a notice.

        This stops an alert that arrives after pruning from starting the event again.
        """
        self._db.run(
            "INSERT OR REPLACE INTO ledger VALUES (?, ?, ?, 0, ?, ?, 0, 1, 0)",
            event, Sample.TRACKS, test, self._era, now_s,
        )  # fmt: skip

    def followers(self, event: str, sample: Sample) -> set[str]:
        """Return the names of the sinks that get every further notice of a series."""
        rows = self._db.rows(
            "SELECT sink FROM followers WHERE event = ? AND sample = ?", event, sample
        )
        return {row["sink"] for row in rows}

    @property
    def _era(self) -> int:
        """How many times the store has been restored from a backup."""
        return self._db.fact("era") or 0
