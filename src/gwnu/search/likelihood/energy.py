"""The mean of μⁿ e^−μ over a log-uniform neutrino energy: incomplete gamma functions."""

import functools

import numpy as np
from scipy import special

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.moments import LN_R_FIRST, LN_R_STEP, NODES
from gwnu.search.likelihood.kernels.tree import MOMENTS

# ln μ of the brightest source at each node of the distance grid.
LN_MU = -2 * (LN_R_FIRST + LN_R_STEP * np.arange(NODES))

_NEGLIGIBLE = -600.0  # keeps ratios finite where even the faintest source is blinding


def energy_steps(ln_range: float, most: int) -> Floats:
    """⟨e^−μ⟩ at each node, then the ratios of successive moments, up to at least n = `most`.

    `ln_range` is the logarithm of the greatest energy over the least.
    """
    return _energy_steps(ln_range, 8 if most <= 8 else 1 << (most - 1).bit_length())


@functools.lru_cache(maxsize=8)
def first_means(ln_range: float) -> Floats:
    """⟨μⁿ e^−μ⟩ as [node, n], for the n of the tree."""
    return energy_steps(ln_range, MOMENTS)[:MOMENTS].cumprod(axis=0).T.copy()


@functools.lru_cache(maxsize=8)
def _energy_steps(ln_range: float, most: int) -> Floats:
    ln_ends = np.stack([LN_MU, LN_MU - ln_range])
    ends = np.exp(ln_ends)
    n = np.arange(most + 1)[:, None, None]
    ln_integrand = n * ln_ends - ends
    lower, upper = np.empty((2, most + 1, 2, NODES))
    with np.errstate(all="ignore"):
        # Each recurrence runs in the direction in which it only adds.
        series = np.log(special.hyp1f1(1, most + 1, np.minimum(ends, most)) / most)
        direct = np.log(special.gammainc(most, ends)) + special.gammaln(most)
        lower[most] = np.where(ends < most, ln_integrand[most] + series, direct)
        upper[0] = np.log(special.exp1(ends))
        lower[0], upper[1] = np.nan, -ends
        for k in range(most - 1, 0, -1):
            lower[k] = np.logaddexp(lower[k + 1], ln_integrand[k]) - np.log(k)
        for k in range(1, most):
            upper[k + 1] = np.logaddexp(upper[k] + np.log(k), ln_integrand[k])
        ln_mean = np.where(
            ends[1] < n[:, 0],
            lower[:, 0] + np.log(-np.expm1(lower[:, 1] - lower[:, 0])),
            upper[:, 1] + np.log(-np.expm1(upper[:, 0] - upper[:, 1])),
        ) - np.log(ln_range)
    ln_mean[:, ~(ln_mean[0] > _NEGLIGIBLE)] = _NEGLIGIBLE
    return np.exp(np.diff(ln_mean, axis=0, prepend=0))
