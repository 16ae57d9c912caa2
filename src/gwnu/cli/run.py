"""`gwnu run`, which runs the daemon until it is stopped."""

import faulthandler
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gwnu.cli.common import Config, reload_signal, stop_signal

if TYPE_CHECKING:
    from gwnu.service.daemon import Daemon

_POLL_S = 0.2  # how often to check for a stop, a reload or a stuck daemon
# The process exits if the main thread itself is blocked this long, by the GIL or a full pipe.
_FROZEN_S = 600.0


def run(config: Config = None) -> None:
    """Run the daemon: receive alerts and neutrinos, score them, and publish notices.

    With no settings, it reads files from ./inbox and prints notices on standard output.
    """
    with stop_signal() as stop, reload_signal() as reload, ExitStack() as stack:
        from gwnu.service import memory, systemd

        memory.limit_malloc_arenas()
        faulthandler.enable()  # the watchdog's SIGABRT then logs where each thread was
        with systemd.extending_start_timeout(), _exiting_on(stop):
            from gwnu.io.search_loader import load_search, warm_up
            from gwnu.service.clock import Clock
            from gwnu.service.daemon import Daemon, lock_state
            from gwnu.service.logs import configure_logs, log
            from gwnu.settings.loading import load_settings

            settings = load_settings(config)
            clock = Clock()
            redact = configure_logs(settings, clock)
            lock_state(settings.state_dir, stack)
            search = load_search(settings.search, settings.state_dir)
            log.info("starting", note="the first start compiles kernels: 15 s, or minutes if slow")
            warm_up(search, settings.detectors)
        if stop.is_set():
            return
        with Daemon(settings, search, clock, redact, config) as daemon:
            status = _supervise(daemon, config, stop, reload)
        # A normal exit would wait for tail trials or a stuck thread. Exiting at once is safe,
        # because all state is in the store.
        sys.stderr.flush()
        os._exit(status)


@contextmanager
def _exiting_on(stop: threading.Event) -> Iterator[None]:
    """End the process at once if `stop` is set during the block, rather than wait for numba."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_POLL_S):
            if stop.is_set():
                os._exit(0)  # the store is not open yet, and the cache is written atomically

    threading.Thread(target=watch, name="early stop", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _supervise(
    daemon: "Daemon", config: Path | None, stop: threading.Event, reload: threading.Event
) -> int:
    """Handle reloads until the daemon is stopped or stuck, and return the exit status.

    A stuck daemon exits with 1, because a container is restarted only when its process ends.
    """
    from gwnu.service.logs import log
    from gwnu.settings.loading import load_settings

    while not stop.wait(_POLL_S):
        faulthandler.dump_traceback_later(_FROZEN_S, exit=True)
        if stuck := daemon.stuck():
            log.error("stuck", parts=", ".join(stuck), outcome="exiting, to be started again")
            return 1
        if reload.is_set():
            reload.clear()
            daemon.reload(lambda: load_settings(config))
    return 0
