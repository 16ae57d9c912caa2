"""The worker that makes missing calibration tables, in a subprocess of the lowest priority."""

import contextlib
import os
import pickle
import select
import subprocess
import sys
import time

from gwnu.io.calibration import automatic
from gwnu.io.timestamps import from_iso
from gwnu.model.errors import TransportError
from gwnu.model.result import Result
from gwnu.search.seasons import Seasons
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker
from gwnu.service.workers.scoring import ScoringWorker

_RETRY_S = 600.0  # the shortest time from the start of a subprocess that failed to the next


class CalibrationWorker(Worker):
    """The worker that makes any calibration table the settings need, and then updates results."""

    kind = "calibration"
    longest_step_s = 2 * ScoringWorker.longest_step_s  # It may wait for both scoring workers.

    def __init__(self, context: Context, seasons: Seasons) -> None:
        super().__init__(context, "")
        self._seasons = seasons
        self._search = seasons.at(context.clock.now())  # the one that is being calibrated
        self._results_updated = False
        self._process: subprocess.Popen[bytes] | None = None
        self._output = b""
        self._next_try = 0.0
        self.progress: float | None = None  # from 0 to 1, or None unless tables are being made

    def step(self) -> float:
        """Follow the running subprocess, or start one if a season lacks tables, today's first."""
        settings = self.context.settings
        if not self._results_updated:  # tables may have been added while the daemon was down
            self._update_results()
        if self._process:
            return self._read_progress(self._process)
        enabled = settings.engine.calibrate and settings.search.trials
        if not enabled or time.monotonic() < self._next_try:
            return _RETRY_S
        for search in (self._seasons.at(self.context.clock.now()), *self._seasons):
            if missing := search.missing_calibrations(settings.detectors):
                self._next_try = time.monotonic() + _RETRY_S
                self._search = search
                self._start_process(missing)
                return 0
        return _RETRY_S

    def close(self) -> None:
        """Kill the subprocess, if there is one. A later one resumes from its partial results."""
        if self._process:
            with self._process:
                self._process.kill()
        self._process = self.progress = None

    def _start_process(self, missing: set[str]) -> None:
        """Start a subprocess that makes the tables for the `missing` model versions."""
        settings = self.context.settings
        # It gets its own process group, so that Ctrl-C reaches only the daemon.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gwnu.batch.calibrate.subprocess_main"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            bufsize=0, process_group=0,
        )  # fmt: skip
        with contextlib.suppress(OSError, AttributeError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))  # on Linux
        assert process.stdin is not None
        folder = automatic.tables_folder(settings.state_dir)
        process.stdin.write(
            pickle.dumps((self._search.settings, missing, automatic.SIMULATED_TRIGGERS, folder))
        )
        self._output = b""
        self.progress = 0.0
        log.info("calibrating", tables=len(missing), note="far_hz is unknown for some minutes")

    def _read_progress(self, process: subprocess.Popen[bytes]) -> float:
        """Read the subprocess's output, and load the new tables once it has exited.

        The subprocess prints one line for each simulated trigger that it finishes. Raise
        TransportError if a table is still missing after it has exited.
        """
        assert process.stdout is not None
        if not select.select([process.stdout], [], [], 0.2)[0]:
            return 0
        if output := process.stdout.read(4096):
            self._output += output
            self.progress = min(self._output.count(b"\n") / automatic.SIMULATED_TRIGGERS, 1)
            return 0
        status = process.wait()
        self.close()
        self._load_tables()
        if self._search.missing_calibrations(self.context.settings.detectors):
            cause = self._output.decode(errors="replace").strip().rpartition("\n")[2]
            raise TransportError(
                f"no tables were made: {cause or f'exit status {status}'}",
                code="calibration-failed",
            )
        log.info("calibrated", updated=self._update_results())
        self.clear_error()
        self._next_try = 0.0
        return 0

    def _load_tables(self) -> None:
        """Add the saved tables to every season's search, while no job is being scored.

        A job that began without them would be stored too late for `_update_results`, and with a
        snapshot that has them. The urgent lock is taken last, so that it is held only briefly.
        """
        with self.context.other_scoring, self.context.urgent_scoring:
            for search in self._seasons:  # seasons may have some detectors in common
                automatic.use_automatic_tables(search, self.context.settings.state_dir)

    def _update_results(self) -> int:
        """Queue for scoring the results with a small p-value that now have a calibration table.

        Only a series' latest result counts, and only if it has no `far_hz`. Return their number.
        """
        context = self.context
        count = self.retry_write(
            lambda: context.engine.rescore_calibrated(self._has_table_for, context.clock.now())
        )
        self._results_updated = True
        context.wake("scorer")
        return count

    def _has_table_for(self, result: Result) -> bool:
        """Return whether a calibration table now fits a stored result.

        A result that was scored with other settings never fits, so it is left as it is.
        """
        search = self._seasons.at(from_iso(result.gw_time))
        names = [detector.name for detector in result.detectors]
        if not set(names) <= set(search.settings.registry().names(result.sample)):
            return False
        if search.network(result.sample, names).model_version != result.model_version:
            return False
        used = [detector.name for detector in result.detectors if detector.used]
        network = search.network(result.sample, used)
        return any(
            table.model_version == network.model_version
            for table in search.tables.survival_functions
        )
