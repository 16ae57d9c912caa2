"""The likelihood along the line of sight, for the joint distance and the energy limit.

The likelihood is a sum of terms μⁿ e^−μ, where μ is the number of neutrinos expected from the
source. A node is a point of the distance grid in kernels/moments.py.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import AREA_SR, Floats
from gwnu.search.likelihood.kernels.moments import NODES
from gwnu.search.likelihood.kernels.multiplets import Cells, fill_distances
from gwnu.search.likelihood.sky import PreparedSky


class Distances(NamedTuple):
    """How the likelihood on a set of cells is distributed in distance."""

    ln_by_node: Floats  # [n, node]: ln of the weight of μⁿ e^−μ, summed over the cells
    mean_mpc: Floats  # [cell]: the mean distance, given at least one neutrino from the source
    spread_mpc: Floats  # [cell]: the standard deviation of that distance


def distances(sky: PreparedSky, cells: Cells, ln_coefficient: Floats) -> Distances:
    """Distribute the cells' likelihood over distance.

    `ln_coefficient` is shaped [cell, n], and holds ln of the coefficient of μⁿ in each cell.
    """
    with np.errstate(divide="ignore"):
        ln_mass = np.log(sky.pixels.density[cells.row] * AREA_SR[cells.order]) + math.log(sky.scale)
        ln_coefficient = ln_coefficient + ln_mass[:, None]
        ln_scale = ln_coefficient.max(axis=0, initial=-1e300)
        by_node = np.zeros((ln_scale.size, NODES))
        mean, square = np.zeros((2, cells.row.size))
        kernel = sky.for_multiplets(ln_scale.size)
        fill_distances(kernel, cells, ln_coefficient, ln_scale, by_node, mean, square)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        return Distances(np.log(by_node) + ln_scale[:, None], mean, spread)


def without_neutrinos(sky: PreparedSky) -> Floats:
    """Return ln of the weight of the no-neutrino term e^−μ at each node, over the whole map."""
    # Skip the faintest pixels. They cover most of the sky in a well-localised map, but together
    # hold under 1e-5 of the probability.
    rows = np.flatnonzero(sky.weight * sky.scale > 1e-5 / sky.weight.size)
    cells = Cells(sky.pixels.order[rows], sky.pixels.nested[rows], rows)
    return distances(sky, cells, np.zeros((rows.size, 1))).ln_by_node[0]
