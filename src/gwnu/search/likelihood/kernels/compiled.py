"""Decorators that compile kernels with numba, and cache the machine code on disk.

The cache never serves outdated code, and a failure to read or write it never stops the program.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from gwnu.disk import cache_dir

F = TypeVar("F", bound=Callable[..., Any])

# These are the fast-math options except those that assume finite values, because the kernels work
# with log(0).
_FAST_MATH = {"afn", "arcp", "contract", "nsz", "reassoc"}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A numba cache that ignores failures to read or write.

    If the cache is damaged, the kernel is compiled again. If the disk is full, the kernel is
    compiled again at the next start.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached kernel for this signature, or None if it must be compiled."""
        try:
            if not hasattr(self, "_load_overload"):
                return super().load_overload(sig, target_context)
            # numba's own method first loads the whole compiler, which takes a third of a second.
            # Only the runtime is needed.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Write a compiled kernel to the cache, if that is possible."""
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


@functools.cache
def _kernel_dir() -> Path:
    """Return the cache folder for this version of the kernels and of numba.

    Its name is a hash of every file in this package, because numba does not notice when a kernel
    calls a function whose file has changed.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return cache_dir() / f"kernels-{digest.hexdigest()[:16]}"


def kernel(function: F) -> F:
    """Compile and cache a function that Python calls. It releases the GIL while it runs."""
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_kernel_dir())
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:  # No folder is writable, so the kernel is compiled at every start.
        pass
    finally:
        numba.config.CACHE_DIR = previous
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that only kernels call, and that is inlined into them.

    It runs without numba's reference counting, which is faster, so it cannot allocate arrays.
    """
    options = {
        "_nrt": False,
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(F, numba.njit(fastmath=_FAST_MATH, error_model="numpy", **options)(function))
