"""The daemon on a fast clock: python -m support.fast_daemon CONFIG START_S SPEED.

It prints a line as its clock starts, and runs until its standard input closes.
"""

import sys
from pathlib import Path

from gwnu.io.search_loader import load_search, warm_up
from gwnu.service.clock import FastClock
from gwnu.service.daemon import Daemon
from gwnu.service.logs import configure_logs
from gwnu.service.memory import limit_malloc_arenas
from gwnu.settings.loading import load_settings

limit_malloc_arenas()
settings = load_settings(Path(sys.argv[1]))
warm_up(search := load_search(settings.search))
clock = FastClock(*map(float, sys.argv[2:]))
configure_logs(settings, clock)
with Daemon(settings, search, clock) as daemon:
    print(daemon.url, flush=True)
    sys.stdin.read()
