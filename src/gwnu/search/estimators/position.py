"""The joint localisation: where the source is, if at least one of the neutrinos comes from it.

The joint sky map is the integrand over direction of the signal likelihood B_s (see
likelihood/odds.py), normalised to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.distances import ansatz_parameters
from gwnu.model.result import Localisation
from gwnu.model.skymap import AREA_SR, Floats, SkyMap
from gwnu.model.tiling import tile
from gwnu.search.likelihood.cells import CellIntegrand, integrate, select
from gwnu.search.likelihood.distances import distances
from gwnu.search.likelihood.kernels.moments import WITH_DISTANCES
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.sky import PreparedSky, centres

_MIN_CELL_PROBABILITY = 1e-9  # Cells with less probability are left out of the map.


class JointMap(NamedTuple):
    """A joint sky map, its summary, and the terms that the energy limit needs from it."""

    skymap: SkyMap
    localisation: Localisation
    ln_by_node: Floats  # [n − 1, node]: the rows of `Distances.ln_by_node` with neutrinos


def localise(
    sky: PreparedSky, tracks: Tracks, known_integrand: CellIntegrand | None = None
) -> JointMap | None:
    """Return the joint map of these tracks, or None if none of them overlaps the GW map.

    Pass `known_integrand` if the integrand of the same tracks has already been computed.
    """
    if not tracks.size:
        return None
    integrand = known_integrand or integrate(sky, tracks, 1)
    if integrand.ln_total == -math.inf:
        return None
    probability = np.exp(integrand.ln_value - integrand.ln_total)
    keep = probability > _MIN_CELL_PROBABILITY
    cells = select(integrand.cells, keep)
    probability = probability[keep] / probability[keep].sum()
    line_of_sight = distances(sky, cells, integrand.ln_coefficient[keep])
    layers = [probability / AREA_SR[cells.order]]
    distance_mpc = error_mpc = None
    if sky.kernel.sources.spread == WITH_DISTANCES:
        layers += ansatz_parameters(line_of_sight.mean_mpc, line_of_sight.spread_mpc)
        distance_mpc = float(np.sum(probability * line_of_sight.mean_mpc))
        variance = line_of_sight.spread_mpc**2 + (line_of_sight.mean_mpc - distance_mpc) ** 2
        error_mpc = math.sqrt(np.sum(probability * variance))
    skymap = tile(cells.order, cells.nested, layers)
    vectors = centres(cells.order, cells.nested)
    x, y, z = best = vectors[layers[0].argmax()]
    angle = 2 * np.arcsin(np.minimum(np.linalg.norm(vectors - best, axis=1) / 2, 1))
    localisation = Localisation(
        ra_deg=math.degrees(math.atan2(y, x)) % 360,
        dec_deg=math.degrees(math.asin(z)),
        area_50_deg2=skymap.area_deg2(0.5),
        area_90_deg2=skymap.area_deg2(0.9),
        radius_90_deg=math.degrees(
            np.quantile(angle, 0.9, weights=probability, method="inverted_cdf")
        ),
        distance_mpc=distance_mpc,
        distance_error_mpc=error_mpc,
    )
    return JointMap(skymap, localisation, line_of_sight.ln_by_node[1:])
