"""How fast each detector's background comes through one window, relative to its set rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints


class RateProfile(NamedTuple):
    """`usual` holds outside the storm, whose times are relative to the GW."""

    usual: float = 1.0
    in_storm: float = 1.0
    start_s: float = -math.inf
    stop_s: float = -math.inf

    @property
    def has_storm(self) -> bool:
        return self.start_s < self.stop_s


@dataclass(frozen=True)
class RateProfiles:
    """Each method takes the detector of each track, by its number in the network."""

    by_detector: tuple[RateProfile, ...]
    window_s: tuple[float, float]

    @property
    def are_nominal(self) -> bool:
        return all(rate_profile == RateProfile() for rate_profile in self.by_detector)

    @property
    def are_storm_free(self) -> bool:
        return not any(rate_profile.has_storm for rate_profile in self.by_detector)

    def at(self, detector: Ints, dt_s: Floats) -> Floats:
        if self.are_storm_free:
            return np.broadcast_to(self._table[0, detector], dt_s.shape)
        usual, in_storm, start_s, stop_s = self._table[:, detector]
        return np.where((start_s <= dt_s) & (dt_s <= stop_s) & (start_s < stop_s), in_storm, usual)

    def mean(self, detector: Ints) -> Floats:
        usual, in_storm, start_s, stop_s = self._table[:, detector]
        return usual + (in_storm - usual) * (stop_s - start_s) / np.ptp(self.window_s)

    def times(self, detector: Ints, share: Floats, even: Floats | float = 0) -> Floats:
        """The quantiles `share` of times whose density is the pace plus `even`."""
        if self.are_storm_free:
            return self.window_s[0] + share * (self.window_s[1] - self.window_s[0])
        usual, in_storm, start_s, stop_s = self._table[:, detector]
        (early, late), usual, in_storm = self.window_s, usual + even, in_storm + even
        before, during = usual * (start_s - early), in_storm * (stop_s - start_s)
        count = share * (before + during + usual * (late - stop_s))
        inside = np.clip(count - before, 0, during)
        return early + (count - inside) / usual + inside / in_storm

    def parts(self) -> Iterator[tuple[int, float, float]]:
        """Each detector's number, a share of the window, and its pace during that."""
        for detector, (usual, in_storm, start_s, stop_s) in enumerate(self._table.T.tolist()):
            share = (stop_s - start_s) / (self.window_s[1] - self.window_s[0])
            parts = (detector, 1 - share, usual), (detector, share, in_storm)
            yield from (part for part in parts if part[1] > 0)

    @cached_property
    def _table(self) -> Floats:
        table = np.array(self.by_detector).T
        table[2:] = table[2:].clip(*self.window_s)
        return table
