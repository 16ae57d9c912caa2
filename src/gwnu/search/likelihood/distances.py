"""The integrand along the line of sight, for the joint distance and the energy limit."""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import AREA_SR, Floats
from gwnu.search.likelihood.kernels.moments import NODES
from gwnu.search.likelihood.kernels.multiplets import Cells, fill_distances
from gwnu.search.likelihood.sky import PreparedSky


class Distances(NamedTuple):
    ln_by_node: Floats  # [n, node]: the weight of μⁿ e^−μ, summed over the cells
    mean_mpc: Floats  # by cell
    spread_mpc: Floats


def distances(sky: PreparedSky, cells: Cells, ln_coefficient: Floats) -> Distances:
    with np.errstate(divide="ignore"):
        ln_mass = np.log(sky.pixels.density[cells.row] * AREA_SR[cells.order]) + math.log(sky.scale)
        ln_coefficient = ln_coefficient + ln_mass[:, None]
        ln_scale = ln_coefficient.max(axis=0, initial=-1e300)
        by_node, (mean, square) = np.zeros((ln_scale.size, NODES)), np.zeros((2, cells.row.size))
        kernel = sky.for_multiplets(ln_scale.size)
        fill_distances(kernel, cells, ln_coefficient, ln_scale, by_node, mean, square)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        return Distances(np.log(by_node) + ln_scale[:, None], mean, spread)


def without_neutrinos(sky: PreparedSky) -> Floats:
    """The weight of e^−μ at each node, over the whole map."""
    # The faintest pixels, which are most of a sharp map's sky, hold under 1e-5 together.
    rows = np.flatnonzero(sky.weight * sky.scale > 1e-5 / sky.weight.size)
    cells = Cells(sky.pixels.order[rows], sky.pixels.nested[rows], rows)
    return distances(sky, cells, np.zeros((rows.size, 1))).ln_by_node[0]
