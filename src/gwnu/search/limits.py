"""What the absence of neutrinos rules out."""

import math

import numpy as np

from gwnu.model.result import Sensitivity
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search.cells import ln_sum
from gwnu.search.energy import LN_MU
from gwnu.search.sky import PreparedSky, centres
from gwnu.search.streams import Streams

_LN_10 = math.log(10)  # the expected count that gives no neutrino one time in ten
_COARSE_LN_ENERGIES = np.arange(-30.0, 36.0, 1.5)  # relative to the top of the prior


def sensitivity(sky: PreparedSky, streams: Streams, detected_share: float) -> Sensitivity:
    pixels, season = sky.pixels, streams.detectors.season
    levels = SkyMap(pixels.order, pixels.nested, pixels.density).credible_levels()
    region = levels <= max(0.9, levels.min())
    sin_dec = centres(pixels.order[region], pixels.nested[region])[:, 2]
    bands = streams.acceptance.size
    position = (sin_dec + 1) * bands / 2
    acceptance = np.interp(position - 0.5, np.arange(bands), streams.acceptance)
    fluence = _LN_10 / (detected_share * streams.mean_response * acceptance)
    response = season.response[:, np.unique(np.minimum(position.astype(int), bands - 1))]
    below = np.pad(response.cumsum(axis=0), ((1, 0), (0, 0)))
    ends = np.array(
        [
            np.interp(band[-1] * np.array([0.05, 0.95]), band, season.log10_energy_edges)
            for band in below.T
        ]
    )
    return Sensitivity(
        fluence_gev_cm2=(float(fluence.min()), float(fluence.max())),
        energy_range_gev=(float(10 ** ends[:, 0].min()), float(10 ** ends[:, 1].max())),
    )


def energy_limit_erg(ln_by_node: Floats, prior_top_erg: float) -> float | None:
    """The energy above the likelihood's peak at which it has fallen to a tenth.

    `ln_by_node[n, node]` is the weight of μⁿ e^−μ. None if no energy is ruled out.
    """
    n, node = np.nonzero(ln_by_node > -1e299)
    ln_weight = ln_by_node[n, node] + n * LN_MU[node]
    mu = np.exp(LN_MU[node])

    def ln_likelihood(ln_energies: Floats) -> Floats:
        return np.array([ln_sum(ln_weight + n * x - mu * math.exp(x)) for x in ln_energies])

    # The curve is smooth, so zoom in twice: on its peak, then on the crossing.
    grid = _COARSE_LN_ENERGIES
    values = ln_likelihood(grid)
    around = grid[values.argmax()] + np.linspace(-1.5, 1.5, 16)
    grid, values = np.append(grid, around), np.append(values, ln_likelihood(around))
    target = values.max() - _LN_10
    last = grid[values >= target].max()
    if last >= _COARSE_LN_ENERGIES[-1]:
        return None
    between = np.linspace(last, grid[grid > last].min(), 12)
    crossing = np.interp(-target, -ln_likelihood(between), between)
    return prior_top_erg * math.exp(crossing)
