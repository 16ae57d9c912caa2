"""Limits the free memory that the C library keeps for the daemon's threads."""

import ctypes
import os
import platform

_M_ARENA_MAX = -8  # the parameter's number in glibc's malloc.h
_MAX_ARENAS = 2


def limit_malloc_arenas() -> None:
    """Make all threads share two of malloc's pools of memory (arenas).

    By default, glibc gives each thread its own arena, which keeps much of what its largest job
    freed. This does nothing with another C library, or if MALLOC_ARENA_MAX is set.

    Call it before starting any thread, because arenas that already exist are kept.
    """
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _MAX_ARENAS)
