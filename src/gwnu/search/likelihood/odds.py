"""The odds of a common source: H_s over H_c,gw + H_0 + H_c,ν."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.signal import Multiplet, misses_map, signal
from gwnu.search.likelihood.sky import PreparedSky


class Odds(NamedTuple):
    ln_odds: float
    ln_signal: float  # B_s
    ln_chance: float  # C; only computed where K > 0
    alone: Floats  # the odds that each track would give by itself
    membership: Floats
    group: Multiplet | None


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """O = α B_s / (α B₀ + 1 − α + K (1 + C)), for one trigger and one network of detectors."""

    sky: PreparedSky
    unseen: PreparedSky | None  # needed where K > 0
    alpha: float
    noise_odds: float  # K

    @property
    def on_map_only(self) -> bool:
        return self.sky.network.selection.on_map_only

    @property
    def _without_chance(self) -> float:
        """α B₀ + 1 − α + K."""
        return max(self.alpha * self.sky.b_zero + (1 - self.alpha) + self.noise_odds, 1e-300)

    def ratio(self, b_signal: Floats, chance: Floats) -> Floats:
        return self.alpha * b_signal / (self._without_chance + self.noise_odds * chance)

    def counted(self, tracks: Tracks) -> Tracks:
        """The tracks, with no weight on those that are left out."""
        if self.on_map_only:
            tracks = tracks.copy()
            tracks["scale"][misses_map(self.sky, tracks)] = 0
        return tracks

    def odds(self, tracks: Tracks) -> Odds:
        tracks = self.counted(tracks)
        source = signal(self.sky, tracks)
        ln_against, ln_chance, chance_alone = math.log(self._without_chance), -math.inf, np.zeros(1)
        if self.unseen is not None and self.noise_odds > 0:
            ln_chance, chance_alone, *_ = signal(self.unseen, tracks)
            ln_against = float(np.logaddexp(ln_against, math.log(self.noise_odds) + ln_chance))
        ln_odds = math.log(self.alpha) + source.ln_total - ln_against
        alone = self.ratio(source.alone, chance_alone)
        return Odds(ln_odds, source.ln_total, ln_chance, alone, source.membership, source.group)
