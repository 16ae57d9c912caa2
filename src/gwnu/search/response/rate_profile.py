"""Each detector's background rate over one search window, relative to its nominal rate.

The rate is constant, except during a storm: a burst of background that is probably a fault of the
detector (see storms.py).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints


class RateProfile(NamedTuple):
    """One detector's background rate over the window, as a multiple of its nominal rate."""

    usual: float = 1.0  # the relative rate outside the storm
    in_storm: float = 1.0  # the relative rate during the storm
    start_s: float = -math.inf  # when the storm starts, relative to the GW
    stop_s: float = -math.inf  # equal to `start_s` if there is no storm

    @property
    def has_storm(self) -> bool:
        """Whether there is a storm in the window."""
        return self.start_s < self.stop_s


@dataclass(frozen=True)
class RateProfiles:
    """The rate profiles of all the detectors of a network, over one window.

    The methods work on arrays of tracks. `detector` is the index in the network of each track's
    detector, and times are in seconds after the GW.
    """

    by_detector: tuple[RateProfile, ...]
    window_s: tuple[float, float]

    @property
    def are_nominal(self) -> bool:
        """Whether every detector has its nominal rate throughout the window."""
        return all(rate_profile == RateProfile() for rate_profile in self.by_detector)

    @property
    def are_storm_free(self) -> bool:
        """Whether no detector has a storm."""
        return not any(rate_profile.has_storm for rate_profile in self.by_detector)

    def at(self, detector: Ints, dt_s: Floats) -> Floats:
        """Return the relative rate of each track's detector at the track's time."""
        if self.are_storm_free:
            return np.broadcast_to(self._table[0, detector], dt_s.shape)
        usual, in_storm, start_s, stop_s = self._table[:, detector]
        return np.where((start_s <= dt_s) & (dt_s <= stop_s) & (start_s < stop_s), in_storm, usual)

    def mean(self, detector: Ints) -> Floats:
        """Return the relative rate of each track's detector, averaged over the window."""
        usual, in_storm, start_s, stop_s = self._table[:, detector]
        return usual + (in_storm - usual) * (stop_s - start_s) / np.ptp(self.window_s)

    def times(self, detector: Ints, quantile: Floats, added_rate: Floats | float = 0) -> Floats:
        """Return the times at these quantiles (0 to 1) of the background's arrival times.

        Their density is proportional to the relative rate plus the constant `added_rate`.
        """
        early, late = self.window_s
        if self.are_storm_free:
            return early + quantile * (late - early)
        usual, in_storm, start_s, stop_s = self._table[:, detector]
        usual = usual + added_rate
        in_storm = in_storm + added_rate
        before = usual * (start_s - early)
        during = in_storm * (stop_s - start_s)
        count = quantile * (before + during + usual * (late - stop_s))
        count_in_storm = np.clip(count - before, 0, during)
        return early + (count - count_in_storm) / usual + count_in_storm / in_storm

    def segments(self) -> Iterator[tuple[int, float, float]]:
        """Yield (detector index, fraction of the window, relative rate) for each constant rate."""
        for detector, (usual, in_storm, start_s, stop_s) in enumerate(self._table.T.tolist()):
            storm_fraction = (stop_s - start_s) / (self.window_s[1] - self.window_s[0])
            if storm_fraction < 1:
                yield detector, 1 - storm_fraction, usual
            if storm_fraction > 0:
                yield detector, storm_fraction, in_storm

    @cached_property
    def _table(self) -> Floats:
        """The profiles as an array [field, detector], with the storms clipped to the window."""
        table = np.array(self.by_detector).T
        table[2:] = table[2:].clip(*self.window_s)
        return table
