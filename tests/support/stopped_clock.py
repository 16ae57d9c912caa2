"""A daemon in this process, on a clock that stands still, for tests of its sources."""

import json
from contextlib import contextmanager

from structlog.testing import capture_logs

from gwnu.disk import write_atomically
from gwnu.service.clock import FastClock
from gwnu.service.daemon import Daemon
from gwnu.settings.daemon import Settings
from support.events import T0, search_with
from support.waiting import until

QUICK = {"fetch.wait.max.ms": 20}  # the mock cluster never answers an empty fetch early


class InspectableDaemon(Daemon):
    """A daemon whose logs, inputs and notices a test can inspect."""

    def drop(self, name, data):
        """Put a file into the inbox."""
        write_atomically(self.context.settings.state_dir / "inbox" / name, data)

    def set_clock(self, dt_s):
        """Set the clock to `dt_s` after the usual merger."""
        self.context.clock._start_s = T0 + dt_s

    def wait_until_caught_up(self):
        until(lambda: not any(source.behind for source in self.context.progress.values()))

    def warnings_with(self, text):
        """Return the logged warnings and errors that contain this text, such as a code."""
        return [x for x in self.logs if x["log_level"] in ("warning", "error") and text in str(x)]

    def problems(self, text):
        """Return the present health problems that contain this text, such as a code."""
        return [problem for problem in self.health().problems if text in problem]

    def inputs(self):
        return [row["data"] for row in self.store.db.rows("SELECT data FROM payloads")]

    def notices(self, **fields):
        rows = self.store.db.rows("SELECT body FROM notices ORDER BY number")
        notices = [json.loads(row["body"]) for row in rows]
        return [notice for notice in notices if fields.items() <= notice.items()]

    def notice(self, **fields):
        """Wait for a notice with these fields, and return the first."""
        return until(lambda: self.notices(**fields), f"a notice with {fields}")[0]


@contextmanager
def stopped_clock_daemon(folder, *sources, dt_s=600, **more):
    """Run a daemon with its clock stopped `dt_s` after the usual merger.

    Without sources, it reads a folder.
    """
    settings = Settings.model_validate({
        "state_dir": folder,
        "sources": sources or [{"kind": "folder", "path": folder / "inbox"}],
        "sinks": [],
        "status": {"enabled": False},
        "engine": {"calibrate": False},
        **more,
    })  # fmt: skip
    with capture_logs() as logs:
        daemon = InspectableDaemon(
            settings,
            search_with(trials=300, **more.get("search", {})),
            FastClock(T0 + dt_s, speed=0),
        )
        daemon.logs = logs
        with daemon:
            yield daemon
