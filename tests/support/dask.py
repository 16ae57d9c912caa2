"""A dask.distributed cluster on loopback."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support.waiting import free_port


def start(stack, *command, **options):
    """Start a quiet process, which is killed when the exit stack closes."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, **quiet | options)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


@contextmanager
def cluster(folder):
    """Run a scheduler and two workers in this folder. Yields the address and the workers."""
    from distributed import Client

    dask, port = Path(sys.executable).with_name("dask"), str(free_port())
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = dask, "worker", address, "--nthreads", "1", "--no-nanny", *local
    with ExitStack() as stack:
        start(stack, dask, "scheduler", "--port", port, *local, cwd=folder)
        workers = [start(stack, *worker, cwd=folder) for _ in range(2)]
        with Client(address) as client:
            client.wait_for_workers(2)
        yield address, workers
