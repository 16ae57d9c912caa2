"""Everything that the daemon remembers, in one SQLite file."""

import uuid
from pathlib import Path

from gwnu.service.store.approvals import ApprovalTable
from gwnu.service.store.audit import AuditLog
from gwnu.service.store.database import Database
from gwnu.service.store.downtime import DowntimeTable
from gwnu.service.store.events import EventTable
from gwnu.service.store.inputs import InputTable
from gwnu.service.store.ledger import Ledger
from gwnu.service.store.neutrinos import NeutrinoTable
from gwnu.service.store.outbox import Outbox
from gwnu.service.store.restore_detector import RestoreDetector
from gwnu.service.store.series import ResultTable, SeriesTable
from gwnu.service.store.sinks import SinkTable
from gwnu.service.store.snapshots import SnapshotTable
from gwnu.service.store.source_uptime import SourceUptime

FILE_NAME = "gwnu.sqlite"
RETRY_ASKED = "retry asked"  # the key in `facts` by which `gwnu store retry` signals the daemon
DRILL_ASKED = "drill asked"  # the key by which `gwnu drill` gives the daemon a name for a drill
DRILL_EXPIRES = "drill expires"  # the Unix time after which the daemon ignores that request


class Store:
    """The daemon's database, with one attribute for each table or group of tables."""

    def __init__(self, state_dir: Path | None) -> None:
        """Open or create the store in `state_dir`, or in memory if that is None."""
        self.db = db = Database(None if state_dir is None else state_dir / FILE_NAME)
        self.inputs = InputTable(db)
        self.neutrinos = NeutrinoTable(db)
        self.downtime = DowntimeTable(db)
        self.events = EventTable(db)
        self.series = SeriesTable(db)
        self.results = ResultTable(db)
        self.outbox = Outbox(db)
        self.uptime = SourceUptime(db)
        self.ledger = Ledger(db)
        self.sinks = SinkTable(db)
        self.approvals = ApprovalTable(db)
        self.audit = AuditLog(db)
        self.snapshots = SnapshotTable(db)
        self.restore_detector = RestoreDetector(db, state_dir)
        if db.fact("site") is None:
            db.set_fact("site", uuid.uuid4().hex)

    @property
    def site_id(self) -> str:
        """A random id that is unique to this store."""
        return self.db.fact("site")

    def is_idle(self) -> bool:
        """Return whether nothing is left to read, score or send. A parked notice is unsent too."""
        with self.db.transaction():
            to_score = self.series.open_series() or self.series.awaiting_tail()
            return not (self.inputs.with_state("new") or to_score or self.outbox.unsent())
