"""Decorators for numba kernels, with a cache that can be neither stale nor fatal."""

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

# Everything but the assumption that no value is infinite: kernels work with log(0).
_FAST_MATH = {"afn", "arcp", "contract", "nsz", "reassoc"}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A damaged cache costs a compilation, and a full disk costs the next one."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if not hasattr(self, "_load_overload"):
                return super().load_overload(sig, target_context)
            # That would first load all of the compiler, which takes a third of a second.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


@functools.cache
def _kernel_dir() -> Path:
    """Keyed by every kernel's source, since numba does not notice a change in a callee's file."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return cache_dir() / f"kernels-{digest.hexdigest()[:16]}"


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL."""
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_kernel_dir())
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:  # nowhere to write: compile at every start
        pass
    finally:
        numba.config.CACHE_DIR = previous
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that kernels call. It cannot allocate, and so counts no references."""
    options = {
        "_nrt": False,
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(F, numba.njit(fastmath=_FAST_MATH, error_model="numpy", **options)(function))
