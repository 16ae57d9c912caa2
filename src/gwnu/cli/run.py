"""`gwnu run`: the daemon."""

from contextlib import ExitStack

from gwnu.cli.common import Config, stop_signal


def run(config: Config = None) -> None:
    """Listen, score and publish. With no settings: from ./inbox to standard output."""
    with stop_signal() as stop, ExitStack() as stack:
        from gwnu.config import load_settings
        from gwnu.loading import load_search, warm_up
        from gwnu.service.clock import Clock
        from gwnu.service.daemon import Daemon, lock_state
        from gwnu.service.logs import configure_logs, log

        settings, clock = load_settings(config), Clock()
        configure_logs(settings, clock)
        lock_state(settings.state_dir, stack)
        search = load_search(settings.search)
        log.info("starting", note="kernels compile on the first start, for some 15 s")
        warm_up(search)
        if not search.is_calibrated:
            log.warning(
                "no calibration fits these settings, so far_hz is unknown: run gwnu calibrate"
            )
        if not stop.is_set():
            with Daemon(settings, search, clock):
                stop.wait()
