"""Makes tables for a daemon: the pickled arguments in, and a line for each trigger out."""

import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from gwnu.batch.calibrate.automatic import make_automatic_tables


def _end_with_the_daemon() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    settings, models, triggers, folder = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_daemon, daemon=True).start()
    with ThreadPoolExecutor(settings.threads) as pool:
        make_automatic_tables(settings, models, triggers, folder, pool, lambda: print(flush=True))
