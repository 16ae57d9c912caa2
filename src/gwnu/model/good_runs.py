"""Good runs: the times at which a detector took data that can be used."""

from collections.abc import Iterable

import numpy as np

from gwnu.model.skymap import Floats

_SEAM_S = 1.0  # lists give times to the second, so runs that touch may seem this far apart


class GoodRuns:
    def __init__(self, spans_s: Iterable[tuple[float, float]]) -> None:
        """They may overlap, and come in any order."""
        merged: list[float] = []
        for start_s, stop_s in sorted(spans_s):
            if merged and start_s <= merged[-1] + _SEAM_S * 1.01:
                merged[-1] = max(merged[-1], stop_s)
            else:
                merged += start_s, stop_s
        self._edges_s = np.array(merged)
        self._live_s = np.append(0, np.diff(merged)[::2].cumsum()).repeat(2)[1:-1]
        self.total_s = float(self._live_s[-1])

    def live_s(self, time_s: Floats) -> Floats:
        """A clock that stands still between the runs."""
        return np.interp(time_s, self._edges_s, self._live_s)

    def contains(self, time_s: Floats | float) -> np.ndarray:
        return self._edges_s.searchsorted(time_s, "right") % 2 == 1

    def live_fraction(self, start_s: float, stop_s: float) -> float:
        """Of this span, that is inside them."""
        return round(
            float(np.ptp(self.live_s(np.array([start_s, stop_s])))) / (stop_s - start_s), 6
        )
