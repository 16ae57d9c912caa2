"""The joint sky map: the integrand of B_s over direction."""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.distances import ansatz
from gwnu.model.result import Localisation
from gwnu.model.skymap import AREA_SR, Floats, SkyMap
from gwnu.model.tiling import tile
from gwnu.search.likelihood.cells import CellIntegrand, integrate, select
from gwnu.search.likelihood.distances import distances
from gwnu.search.likelihood.kernels.moments import WITH_DISTANCES
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.sky import PreparedSky, centres

_LEAST_SHARE = 1e-9


class JointMap(NamedTuple):
    skymap: SkyMap
    localisation: Localisation
    ln_by_node: Floats  # [n − 1, node], as in Distances


def localise(
    sky: PreparedSky, tracks: Tracks, known: CellIntegrand | None = None
) -> JointMap | None:
    """None if none of these comes near any of the map's probability."""
    if not tracks.size:
        return None
    integrand = known or integrate(sky, tracks, 1)
    if integrand.ln_total == -math.inf:
        return None
    share = np.exp(integrand.ln_value - integrand.ln_total)
    keep = share > _LEAST_SHARE
    cells, share = select(integrand.cells, keep), share[keep] / share[keep].sum()
    along = distances(sky, cells, integrand.ln_coefficient[keep])
    layers = [share / AREA_SR[cells.order]]
    distance_mpc = error_mpc = None
    if sky.kernel.sources.spread == WITH_DISTANCES:
        layers += ansatz(along.mean_mpc, along.spread_mpc)
        distance_mpc = float(np.sum(share * along.mean_mpc))
        variance = along.spread_mpc**2 + (along.mean_mpc - distance_mpc) ** 2
        error_mpc = math.sqrt(np.sum(share * variance))
    skymap = tile(cells.order, cells.nested, layers)
    vectors = centres(cells.order, cells.nested)
    x, y, z = best = vectors[layers[0].argmax()]
    angle = 2 * np.arcsin(np.minimum(np.linalg.norm(vectors - best, axis=1) / 2, 1))
    localisation = Localisation(
        ra_deg=math.degrees(math.atan2(y, x)) % 360,
        dec_deg=math.degrees(math.asin(z)),
        area_50_deg2=skymap.area_deg2(0.5),
        area_90_deg2=skymap.area_deg2(0.9),
        radius_90_deg=math.degrees(np.quantile(angle, 0.9, weights=share, method="inverted_cdf")),
        distance_mpc=distance_mpc,
        distance_error_mpc=error_mpc,
    )
    return JointMap(skymap, localisation, along.ln_by_node[1:])
