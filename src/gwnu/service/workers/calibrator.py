"""Has the tables made that the settings lack, in a process that yields to everything else."""

import contextlib
import os
import pickle
import select
import subprocess
import sys
import time

from gwnu.io.calibration import automatic
from gwnu.model.errors import TransportError
from gwnu.model.result import Result
from gwnu.search.search import Search
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker

_RETRY_S = 600.0


class CalibrationWorker(Worker):
    kind = "calibration"

    def __init__(self, context: Context, search: Search) -> None:
        super().__init__(context, "")
        self._search, self._looked = search, False
        self._process: subprocess.Popen[bytes] | None = None
        self._said, self._next_try = b"", 0.0
        self.progress: float | None = None  # while tables are being made

    def step(self) -> float:
        settings = self.context.settings
        if not self._looked:  # tables may have come since the last run
            self._update_results()
        if self._process:
            return self._watch(self._process)
        wanted = settings.engine.calibrate and settings.search.trials
        lacking = self._search.missing_calibrations(settings.detectors)
        if wanted and lacking and time.monotonic() >= self._next_try:
            self._next_try = time.monotonic() + _RETRY_S
            self._start(lacking)
            return 0
        return _RETRY_S

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
        self._process = self.progress = None

    def _start(self, lacking: set[str]) -> None:
        settings, pipe = self.context.settings, subprocess.PIPE
        # In a group of its own, so that Ctrl-C reaches only the daemon.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gwnu.batch.calibrate.subprocess_main"],
            stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, bufsize=0, process_group=0,
        )  # fmt: skip
        with contextlib.suppress(OSError, AttributeError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))  # on Linux
        assert process.stdin is not None
        folder = automatic.tables_folder(settings.state_dir)
        process.stdin.write(
            pickle.dumps((self._search.settings, lacking, automatic.TRIGGERS, folder))
        )
        self._said, self.progress = b"", 0.0
        log.info("calibrating", tables=len(lacking), note="far_hz is unknown for some minutes")

    def _watch(self, process: subprocess.Popen[bytes]) -> float:
        assert process.stdout is not None
        if not select.select([process.stdout], [], [], 0.2)[0]:
            return 0
        if piece := process.stdout.read(4096):
            self._said += piece
            self.progress = min(self._said.count(b"\n") / automatic.TRIGGERS, 1)
            return 0
        status = process.wait()
        self.close()
        automatic.use_automatic_tables(self._search, self.context.settings.state_dir)
        if self._search.missing_calibrations(self.context.settings.detectors):
            cause = self._said.decode(errors="replace").strip().rpartition("\n")[2]
            raise TransportError(f"no tables were made: {cause or f'exit status {status}'}")
        log.info("calibrated", updated=self._update_results())
        self.recover()
        return 0

    def _update_results(self) -> int:
        context = self.context
        count = self.persist(lambda: context.engine.recalibrated(self._fits, context.clock.now()))
        self._looked = True
        context.wake("scorer")
        return count

    def _fits(self, result: Result) -> bool:
        """One of earlier settings is left as it is."""
        names = [each.name for each in result.detectors]
        if not set(names) <= set(self._search.settings.registry().names(result.sample)):
            return False
        if self._search.network(result.sample, names).model_version != result.model_version:
            return False
        used = [each.name for each in result.detectors if each.used]
        network, made = self._search.network(result.sample, used), self._search.tables.curves
        return any(table.model_version == network.model_version for table in made)
