"""How often background reaches each value of the odds: a table on one fixed grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gwnu.model.result import BackgroundCurve
from gwnu.model.skymap import Floats

LOG10_ODDS: Floats = np.linspace(-30, 15, 1801)
_STEP = float(LOG10_ODDS[-1] - LOG10_ODDS[0]) / (LOG10_ODDS.size - 1)

LEAST_LN_ODDS = float(LOG10_ODDS[0]) * math.log(10)  # below which p is 1

_WORST_ERROR = 0.3  # of the value: the table ends where it is known no better
_LEAST_P = 1e-8  # below this, the four-neutrino groups that trials leave out can matter


class PValue(NamedTuple):
    value: float
    error: float | None  # None: the value is an upper bound

    @property
    def is_bound(self) -> bool:
        return self.error is None


def exceedance(odds: Floats, weight: Floats) -> Floats:
    """The weight of the trials that reach each point of the grid."""
    position = (np.log10(np.maximum(odds, 1e-300)) - LOG10_ODDS[0]) / _STEP + 1
    counts = np.bincount(position.clip(0, LOG10_ODDS.size).astype(int), weight, LOG10_ODDS.size + 1)
    return counts[:0:-1].cumsum()[::-1]


@dataclass(frozen=True, eq=False)
class SurvivalFunction:
    """The p-value and its standard error, from the start of the grid to the end of its reach."""

    p: Floats
    error: Floats

    @classmethod
    def of_mean(cls, estimates: Floats) -> Self:
        """From independent estimates of `exceedance`, one a row."""
        error = estimates.std(axis=0, ddof=1) / math.sqrt(len(estimates))
        return cls.within_valid_range(estimates.mean(axis=0), error)

    @classmethod
    def within_valid_range(cls, p: Floats, error: Floats) -> Self:
        known = np.flatnonzero((p > _LEAST_P) & (error < _WORST_ERROR * p))
        reach = known[-1] + 1 if known.size else 0
        # Pairs enter with both signs, so noise can make an estimate rise; err on the high side.
        falling = np.maximum.accumulate(p[:reach][::-1])[::-1]
        return cls(np.minimum(falling, 1), error[:reach])

    @classmethod
    def highest(cls, curves: Sequence[Self]) -> Self:
        """The most cautious of them at each point, as far as all reach."""
        reach = min(curve.p.size for curve in curves)
        p, error = np.max([(curve.p[:reach], curve.error[:reach]) for curve in curves], axis=0)
        return cls(p, error)

    def at(self, ln_odds: float) -> PValue:
        position = (ln_odds / math.log(10) - LOG10_ODDS[0]) / _STEP
        if position < 0:
            return PValue(1.0, 0.0)
        if position >= self.p.size - 1:
            bound = self.p[-1] + 3 * self.error[-1] if self.p.size else 1
            return PValue(min(float(bound), 1.0), None)
        i = int(position)
        value = self.p[i] * (self.p[i + 1] / self.p[i]) ** (position - i)
        return PValue(float(value), float(self.error[i] * value / self.p[i]))

    def background(self) -> BackgroundCurve:
        return BackgroundCurve(LOG10_ODDS[: self.p.size], self.p)
