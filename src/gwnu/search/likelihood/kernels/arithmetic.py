"""A function that the compiler can put inside a loop, where the C library's must be called."""

import math

import numpy as np

from gwnu.search.likelihood.kernels.compiled import inner

_LN_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(k) for k in range(11, -1, -1))


@inner
def quick_exp(x: float) -> float:
    """eˣ = 2ᵏ e^(x − k ln 2), to 1e-12. It is 0 below x = −700, and x must be below 700."""
    k = np.floor(max(x, -700.0) / _LN_2 + 0.5)
    rest, series = max(x, -700.0) - k * _LN_2, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    power = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
    return series * power if x > -700 else 0.0
