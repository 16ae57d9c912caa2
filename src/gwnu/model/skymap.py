"""A multi-order HEALPix map."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_ORDER = 29
AREA_SR: Floats = np.pi / 3 / 4.0 ** np.arange(MAX_ORDER + 1)  # of a pixel, by its order
DEG2_PER_SR = (180 / np.pi) ** 2


def first_descendant(order: Ints, index: Ints) -> Ints:
    """The NESTED index at the finest order at which each pixel starts: a map's sort key."""
    return index << (2 * (MAX_ORDER - order))


def separation_deg(ra_a: float, dec_a: float, ra_b: float, dec_b: float) -> float:
    dec_a, dec_b, across = map(math.radians, (dec_a, dec_b, ra_a - ra_b))
    haversine = math.sin((dec_a - dec_b) / 2) ** 2
    haversine += math.cos(dec_a) * math.cos(dec_b) * math.sin(across / 2) ** 2
    return math.degrees(2 * math.asin(math.sqrt(min(haversine, 1))))


@dataclass(frozen=True, eq=False)
class SkyMap:
    """Pixels that tile the whole sphere once, sorted by `first_descendant`.

    The probabilities sum to 1. The distance layers are the LVK's ansatz (Singer et al. 2016):
    both or neither, and possibly infinite or NaN in any pixel.
    """

    order: Ints
    index: Ints  # NESTED, at the pixel's own order
    density_per_sr: Floats
    distmu_mpc: Floats | None = None
    distsigma_mpc: Floats | None = None

    @property
    def probability(self) -> Floats:
        return self.density_per_sr * AREA_SR[self.order]

    def credible_levels(self) -> Floats:
        """For each pixel, the probability held by it and all denser ones."""
        rank = np.argsort(-self.density_per_sr, kind="stable")
        levels = np.empty_like(self.density_per_sr)
        levels[rank] = np.cumsum(self.probability[rank])
        return levels

    def area_deg2(self, level: float) -> float:
        """The area of the smallest region that holds `level` of the probability."""
        rank = np.argsort(-self.density_per_sr, kind="stable")
        held = np.append(0, np.cumsum(self.probability[rank]))
        area = np.append(0, np.cumsum(AREA_SR[self.order[rank]]))
        return float(np.interp(level, held, area) * DEG2_PER_SR)

    def row_of(self, finest_index: Ints) -> Ints:
        """The rows that hold these NESTED pixels of order `MAX_ORDER`."""
        starts = first_descendant(self.order, self.index)
        return np.searchsorted(starts, finest_index, side="right") - 1
