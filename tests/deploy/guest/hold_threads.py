"""Runs in the guest: holds every thread of a process but the main one, until the process dies."""

import contextlib
import ctypes
import os
import sys
from pathlib import Path

PTRACE_SEIZE, PTRACE_INTERRUPT, WAIT_FOR_THREADS = 0x4206, 0x4207, 0x40000000

pid = int(sys.argv[1])
libc = ctypes.CDLL(None)
for task in Path(f"/proc/{pid}/task").iterdir():
    if (thread := int(task.name)) != pid and libc.ptrace(PTRACE_SEIZE, thread, None, None) == 0:
        libc.ptrace(PTRACE_INTERRUPT, thread, None, None)
with contextlib.suppress(ChildProcessError):  # no thread is left
    while True:
        os.waitpid(-1, WAIT_FOR_THREADS)
