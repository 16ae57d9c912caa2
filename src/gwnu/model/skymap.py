"""A multi-order HEALPix sky map, and the geometry that goes with it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_ORDER = 29
AREA_SR: Floats = np.pi / 3 / 4.0 ** np.arange(MAX_ORDER + 1)  # the area of one pixel, by order
DEG2_PER_SR = (180 / np.pi) ** 2


def first_descendant(order: Ints, index: Ints) -> Ints:
    """Return the NESTED index, at `MAX_ORDER`, at which each pixel starts. Maps sort by it."""
    return index << (2 * (MAX_ORDER - order))


def separation_deg(ra_a: float, dec_a: float, ra_b: float, dec_b: float) -> float:
    """Return the great-circle angle between two positions. All angles are in degrees."""
    dec_a, dec_b, delta_ra = map(math.radians, (dec_a, dec_b, ra_a - ra_b))
    haversine = math.sin((dec_a - dec_b) / 2) ** 2
    haversine += math.cos(dec_a) * math.cos(dec_b) * math.sin(delta_ra / 2) ** 2
    return math.degrees(2 * math.asin(math.sqrt(min(haversine, 1))))


@dataclass(frozen=True, eq=False)
class SkyMap:
    """A probability map whose pixels cover the sphere once, sorted by `first_descendant`.

    The probabilities sum to 1. The two distance layers are the parameters of LVK's ansatz (Singer
    et al. 2016). A map has both or neither, and they may be infinite or NaN in any pixel.
    """

    order: Ints
    index: Ints  # NESTED, at the pixel's own order
    density_per_sr: Floats
    distmu_mpc: Floats | None = None
    distsigma_mpc: Floats | None = None

    @property
    def probability(self) -> Floats:
        """The probability in each pixel."""
        return self.density_per_sr * AREA_SR[self.order]

    def credible_levels(self) -> Floats:
        """Return, for each pixel, the total probability of that pixel and all denser ones."""
        densest_first = np.argsort(-self.density_per_sr, kind="stable")
        levels = np.empty_like(self.density_per_sr)
        levels[densest_first] = np.cumsum(self.probability[densest_first])
        return levels

    def area_deg2(self, level: float) -> float:
        """Return the area of the smallest region that holds `level` of the probability."""
        densest_first = np.argsort(-self.density_per_sr, kind="stable")
        cumulative = np.append(0, np.cumsum(self.probability[densest_first]))
        area = np.append(0, np.cumsum(AREA_SR[self.order[densest_first]]))
        return float(np.interp(level, cumulative, area) * DEG2_PER_SR)

    def row_of(self, finest_index: Ints) -> Ints:
        """Return the rows of the map that contain these NESTED pixels of order `MAX_ORDER`."""
        starts = first_descendant(self.order, self.index)
        return np.searchsorted(starts, finest_index, side="right") - 1
