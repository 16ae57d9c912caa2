"""The subprocess in which the daemon makes its calibration tables.

It reads pickled arguments from standard input, and prints an empty line for each finished trigger.
"""

import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from gwnu.batch.calibrate.automatic import make_automatic_tables


def _exit_with_daemon() -> None:
    """Exit when standard input closes, which means that the daemon has gone."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    settings, models, triggers, folder = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_daemon, daemon=True).start()
    with ThreadPoolExecutor(settings.threads) as pool:
        make_automatic_tables(settings, models, triggers, folder, pool, lambda: print(flush=True))
