"""Everything that the daemon remembers, in one SQLite file."""

import uuid
from pathlib import Path

from gwnu.service.store.database import Database
from gwnu.service.store.events import EventTable
from gwnu.service.store.inputs import InputTable
from gwnu.service.store.ledger import Ledger
from gwnu.service.store.neutrinos import NeutrinoTable
from gwnu.service.store.outbox import Outbox
from gwnu.service.store.restore_detector import RestoreDetector
from gwnu.service.store.series import ResultTable, SeriesTable
from gwnu.service.store.sinks import SinkTable
from gwnu.service.store.source_uptime import SourceUptime

FILE_NAME = "gwnu.sqlite"
RETRY_ASKED = "retry asked"  # a fact, by which `gwnu store retry` tells the daemon


class Store:
    def __init__(self, state_dir: Path | None) -> None:
        """In memory, without a folder."""
        self.db = db = Database(state_dir and state_dir / FILE_NAME)
        self.inputs, self.neutrinos, self.events = InputTable(db), NeutrinoTable(db), EventTable(db)
        self.series, self.results, self.outbox = SeriesTable(db), ResultTable(db), Outbox(db)
        self.uptime, self.ledger, self.sinks = SourceUptime(db), Ledger(db), SinkTable(db)
        self.restore_detector = RestoreDetector(db, state_dir)
        if db.fact("site") is None:
            db.set_fact("site", uuid.uuid4().hex)

    @property
    def site_id(self) -> str:
        """Tells this store from every other."""
        return self.db.fact("site")

    def is_idle(self) -> bool:
        """Nothing is left to read, score or send."""
        with self.db.transaction():
            to_score = self.series.open() or self.series.awaiting_tail()
            return not (self.inputs.with_state("new") or to_score or self.outbox.unsent())
