"""Good runs: the time intervals in which a detector took usable data."""

from collections.abc import Iterable

import numpy as np

from gwnu.model.skymap import Floats

# Runs that are at most this far apart are joined, because run lists round their times to seconds.
_JOIN_GAP_S = 1.0


class GoodRuns:
    """The good time intervals of one detector. `total_s` is their total livetime."""

    def __init__(self, spans_s: Iterable[tuple[float, float]]) -> None:
        """Merge (start, stop) intervals in POSIX seconds, which may overlap or be unsorted."""
        merged: list[float] = []  # start, stop, start, stop, ...
        for start_s, stop_s in sorted(spans_s):
            if merged and start_s <= merged[-1] + _JOIN_GAP_S * 1.01:
                merged[-1] = max(merged[-1], stop_s)
            else:
                merged += start_s, stop_s
        self._edges_s = np.array(merged)
        # The cumulative livetime at each edge.
        self._live_s = np.append(0, np.diff(merged)[::2].cumsum()).repeat(2)[1:-1]
        self.total_s = float(self._live_s[-1])

    def live_s(self, time_s: Floats) -> Floats:
        """Return the livetime accumulated up to each time. It is constant between runs."""
        return np.interp(time_s, self._edges_s, self._live_s)

    def contains(self, time_s: Floats | float) -> np.ndarray:
        """Return whether each time lies in a run, counting the run's start but not its stop."""
        return self._edges_s.searchsorted(time_s, "right") % 2 == 1

    def live_fraction(self, start_s: float, stop_s: float) -> float:
        """Return the fraction of this interval that lies inside the runs."""
        livetime_s = float(np.ptp(self.live_s(np.array([start_s, stop_s]))))
        return round(livetime_s / (stop_s - start_s), 6)
