"""Runs the real daemon on a simulated scenario, whose messages arrive through a folder."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gwnu.disk import write_atomically
from gwnu.io.galaxies.index import load_index, write_index
from gwnu.io.search_loader import warm_up
from gwnu.search.search import Search
from gwnu.service.clock import FastClock
from gwnu.service.daemon import Daemon
from gwnu.service.logs import configure_logs
from gwnu.settings.daemon import Settings
from gwnu.simulate.scenario import Scenario

SPEED = 80  # simulated seconds per real second


@contextmanager
def running_daemon(search: Search, scenario: Scenario, *, serve: bool) -> Iterator[Daemon]:
    """Run a daemon in a temporary folder on a fast clock, with a status server if `serve`.

    This replaces `search.galaxies` with the scenario's galaxies, and configures the logs.
    """
    with tempfile.TemporaryDirectory(prefix="gwnu-demo-") as folder:
        settings = Settings.model_validate({
            "state_dir": folder,
            "reporter": "gwnu demo (simulated)",
            "sources": [{"kind": "folder", "path": Path(folder, "inbox")}],
            "sinks": [{"kind": "stdout", "format": "text", "tests": True}],
            "status": {"enabled": serve, "port": 0},
            "log": {"format": "text"},
        })  # fmt: skip
        index = Path(folder, "galaxies")
        write_index([scenario.galaxies], "a simulated catalogue", index)
        search.galaxies = load_index(index)
        warm_up(search)
        clock = FastClock(scenario.start_s, SPEED)
        configure_logs(settings, clock)
        with Daemon(settings, search, clock) as daemon:
            yield daemon


def play(
    daemon: Daemon, scenario: Scenario, stop: threading.Event, show_caption: Callable[[str], None]
) -> None:
    """Feed each step of the scenario to the daemon at its time, and show its caption.

    After the last step, wait until every notice is delivered, and then stop the clock. Return early
    if `stop` is set.
    """
    clock, store = daemon.context.clock, daemon.store
    assert isinstance(clock, FastClock)
    for number, step in enumerate(scenario.steps):
        if stop.wait((step.time_s - clock.now()) / SPEED):
            return
        if step.caption:
            show_caption(step.caption)
        if step.message:
            write_atomically(
                daemon.context.settings.state_dir / "inbox" / f"{number:03}", step.message
            )
    while not (stop.wait(0.1) or store.is_idle()):
        pass
    clock.stop()  # otherwise the events would soon be pruned from an open status page
