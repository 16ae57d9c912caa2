"""The integral over the source's own time, which is piecewise constant and so a short sum."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.multiplets import Sweep
from gwnu.settings.search import Priors


@dataclass(frozen=True)
class SourceTimes:
    """Source times from `first_s` to `last_s` after the GW, whose weights sum to `total`."""

    first_s: float
    last_s: float
    total: float
    neutrino_window_s: tuple[float, float]

    @classmethod
    def with_gw(cls, priors: Priors) -> Self:
        """For the GW's own source: a probability."""
        return cls(-priors.gw_window_s[1], -priors.gw_window_s[0], 1.0, priors.neutrino_window_s)

    @classmethod
    def unrelated(cls, priors: Priors) -> Self:
        """For any source that could put a neutrino in the window: seconds."""
        first = priors.window_s[0] - priors.neutrino_window_s[1]
        last = priors.window_s[1] - priors.neutrino_window_s[0]
        return cls(first, last, last - first, priors.neutrino_window_s)

    def weight(self, earliest_s: Floats, latest_s: Floats) -> Floats:
        """The weight of the source times that allow neutrinos at both these times."""
        start = np.maximum(latest_s - self.neutrino_window_s[1], self.first_s)
        stop = np.minimum(earliest_s - self.neutrino_window_s[0], self.last_s)
        if self.first_s == self.last_s:
            return np.where(start <= stop, self.total, 0.0)
        return np.maximum(stop - start, 0) * (self.total / (self.last_s - self.first_s))

    def sweeps(self, dt_s: Floats) -> list[Sweep]:
        """The source times, cut into stretches no longer than the neutrino window."""
        enter, leave = dt_s - self.neutrino_window_s[1], dt_s - self.neutrino_window_s[0]
        span = self.last_s - self.first_s
        if span == 0:
            there = np.flatnonzero(self.weight(dt_s, dt_s))
            return [Sweep(there, np.ones_like(there), np.full(there.size, self.total), self.total)]
        count = int(np.ceil(span / (self.neutrino_window_s[1] - self.neutrino_window_s[0]) - 1e-9))
        length, sweeps = span / count, []
        for start in self.first_s + length * np.arange(count):
            there = np.flatnonzero((enter < start + length) & (leave > start))
            leaves = enter[there] <= start
            change = np.where(leaves, leave[there], enter[there]) - start
            at = np.minimum(change / length, 1) * (self.total / count)
            rank = np.argsort(at, kind="stable")
            sweeps.append(
                Sweep(there[rank], leaves[rank].astype(int), at[rank], self.total / count)
            )
        return sweeps
