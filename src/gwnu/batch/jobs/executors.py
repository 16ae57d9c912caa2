"""Creates the executor that runs tasks: local threads, local processes or a dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

from gwnu.model.errors import InputError


@contextmanager
def executor(
    scheduler: str | None, workers: int | None, *, threads: bool = False
) -> Iterator[Executor]:
    """Yield an executor on the dask scheduler at this address, or a local one if it is None.

    A local executor has `workers` processes, by default one per core, or as many threads if
    `threads` is true. Use threads inside a user's own program, because each spawned process would
    run that program again.
    """
    if scheduler is None:
        count = workers or _available_cores()
        pool: Executor
        if threads:
            pool = ThreadPoolExecutor(count)
        else:
            pool = ProcessPoolExecutor(
                count, multiprocessing.get_context("spawn"), _exit_with_parent
            )
        try:
            yield pool
        finally:
            # Wait for the shutdown, or the workers may be left running after we exit.
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dask: install gwnu with its extra, [cluster]", code="missing-extra"
        ) from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: {error}", code="scheduler-unavailable"
        ) from None
    with client:
        yield client.get_executor(pure=False)


def _available_cores() -> int:
    """Return the number of usable cores, which a batch system may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _exit_with_parent() -> None:
    """Make this worker ignore Ctrl-C, and exit when its parent dies, so that it cannot linger."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.
    threading.Thread(target=watch, daemon=True).start()
