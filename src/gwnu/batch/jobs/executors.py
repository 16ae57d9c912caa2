"""Where tasks run."""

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
    """`threads` are for a caller's own program, which each new process would run again."""
    if scheduler is None:
        count, context = workers or _cores(), multiprocessing.get_context("spawn")
        pool = (
            ThreadPoolExecutor(count)
            if threads
            else ProcessPoolExecutor(count, context, _end_with_parent)
        )
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)  # an exit that does not wait may strand the workers
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: install gwnu with its extra, [cluster]") from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def _cores() -> int:
    """A batch system may grant only some of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with_parent() -> None:
    """A worker would otherwise wait for ever after its parent was killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    threading.Thread(target=watch, daemon=True).start()
