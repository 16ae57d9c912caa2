"""A map in fewer pixels, each of which holds about as much probability as the next."""

import numpy as np

from gwnu.model.distances import ansatz, moments
from gwnu.model.skymap import AREA_SR, Ints, SkyMap, first_descendant


def coarsen(skymap: SkyMap, most_pixels: int) -> SkyMap:
    """Probability is conserved, and so is each merged pixel's mean distance."""
    if skymap.order.size <= most_pixels:
        return skymap
    order = _orders(skymap, most_pixels)
    index = skymap.index >> 2 * (skymap.order - order)
    starts = np.flatnonzero(np.diff(first_descendant(order, index), prepend=-1))
    probability = np.add.reduceat(skymap.probability, starts)
    layers = [probability / AREA_SR[order[starts]]]
    if skymap.distmu_mpc is not None and skymap.distsigma_mpc is not None:
        _, *each = moments(skymap.distmu_mpc, skymap.distsigma_mpc)
        mean, square = (
            np.add.reduceat(skymap.probability * moment, starts) / np.maximum(probability, 1e-300)
            for moment in each
        )
        mu, sigma = ansatz(mean, np.sqrt(np.maximum(square - mean**2, 0)))
        layers += [np.where(mean > 0, mu, np.inf), np.where(mean > 0, sigma, 1)]
    return SkyMap(order[starts], index[starts], *layers)


def _orders(skymap: SkyMap, most_pixels: int) -> Ints:
    """For each pixel, the order of the one that takes it in: the likeliest parents stay split."""
    parents = []  # by order: the rows below a parent, which of them each is under, and its share
    for order in range(skymap.order.max()):
        rows = np.flatnonzero(skymap.order > order)
        ancestor = skymap.index[rows] >> 2 * (skymap.order[rows] - order)
        number = np.cumsum(np.diff(ancestor, prepend=-1) > 0) - 1
        parents.append((rows, number, np.bincount(number, skymap.probability[rows])))
    splits = (most_pixels - 12) // 3  # each adds three pixels to the first twelve
    least = np.sort(np.concatenate([share for *_, share in parents]))[-splits - 1]
    orders = np.zeros_like(skymap.order)
    for order, (rows, number, share) in enumerate(parents):
        orders[rows] += (orders[rows] == order) & (share[number] > least)
    return orders
