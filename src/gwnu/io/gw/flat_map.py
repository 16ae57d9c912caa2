"""A flat HEALPix map as a multi-order one that is small enough to search quickly.

Four equal siblings always become their parent, which gives back the multi-order map from which
LVK made the flat one. Only if more than `PIXEL_BUDGET` pixels remain are unequal siblings merged
too, those first whose merging matters least to a neutrino. Probability is always conserved.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints

PIXEL_BUDGET = 400_000
_HARMLESS_LOSS = 2e-3
_SHARPEST_SIGMA_RAD = math.radians(0.2)
# Differences count in proportion to the density plus this, a thousandth of a uniform sky's.
_NEGLIGIBLE_PER_SR = 1e-3 / (4 * math.pi)
_CHUNK_PARENTS = 8192  # so that the temporary arrays stay in the processor's cache


class _Level(NamedTuple):
    layers: list[Floats]  # density, then DISTMU and DISTSIGMA if the map has them
    loss: Floats  # roughly the largest relative error in the odds if a pixel is kept whole


def merge_pixels(layers: list[Floats]) -> tuple[Ints, Ints, list[Floats]]:
    """The order, index and layers of the pixels that stand for NESTED layers of the whole sky."""
    finest = (len(layers[0]) // 12).bit_length() // 2
    levels = [_Level(layers, np.broadcast_to(0.0, len(layers[0])))]
    for order in reversed(range(finest)):
        levels.insert(0, _coarsen(levels[0], order))
    tolerance = _tolerance(levels[:-1])

    kept = []
    index = np.arange(12)
    for level in levels:
        split = level.loss[index] > tolerance
        kept.append(index[~split])
        index = (4 * index[split, None] + np.arange(4)).ravel()
    orders = np.repeat(np.arange(len(kept)), [len(index) for index in kept])
    merged = [
        np.concatenate([level.layers[n][index] for level, index in zip(levels, kept, strict=True)])
        for n in range(len(layers))
    ]
    return orders, np.concatenate(kept), merged


def _tolerance(parents: list[_Level]) -> float:
    """The loss to accept: none if the budget allows, or else a harmless one or what it takes."""
    splits = (PIXEL_BUDGET - 12) // 3  # each adds three pixels to the first twelve
    losses = np.concatenate([np.zeros(0), *(level.loss[level.loss > 0] for level in parents)])
    if len(losses) <= splits:
        return 0.0
    losses.partition(-splits - 1)
    return max(float(losses[-splits - 1]), _HARMLESS_LOSS)


def _coarsen(children: _Level, order: int) -> _Level:
    """The level above. A parent's loss includes its children's, so it is never merged first."""
    # A neutrino's Gaussian is nearly flat across a pixel much smaller than itself.
    width_rad = math.sqrt(math.pi / 3) / 2**order
    visibility = min(1.0, 0.3 * width_rad / _SHARPEST_SIGMA_RAD)
    count = 12 * 4**order
    parents = _Level([np.empty(count) for _ in children.layers], np.empty(count))
    for start in range(0, count, _CHUNK_PARENTS):
        here = slice(start, start + _CHUNK_PARENTS)
        below = slice(4 * here.start, 4 * here.stop)
        merged, contrast = _merge([_siblings(layer[below]) for layer in children.layers])
        for layer, values in zip(parents.layers, merged, strict=True):
            layer[here] = values
        parents.loss[here] = visibility * contrast + _siblings(children.loss[below]).max(axis=0)
    return parents


def _siblings(values: Floats) -> Floats:
    """Four rows, with the children of one parent in each column."""
    return np.ascontiguousarray(values.reshape(-1, 4).T)


def _merge(layers: list[Floats]) -> tuple[list[Floats], Floats]:
    """Each parent's layers, and the most by which one of its children differs from it."""
    if all((layer == layer[0]).all() for layer in layers):
        return [layer[0] for layer in layers], np.zeros(layers[0].shape[1])
    density = layers[0]
    mean = ((density[0] + density[1]) + (density[2] + density[3])) / 4  # exact if they are equal
    merged = [mean]
    change = np.abs(density - mean)
    if len(layers) > 1:
        mu, sigma, shift = _merge_distances(*layers)
        merged += [mu, sigma]
        change += density * shift
    return merged, change.max(axis=0) / (mean + _NEGLIGIBLE_PER_SR)


def _merge_distances(density: Floats, mu: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
    """The parent's DISTMU and DISTSIGMA, and how far each child is from them, from 0 to 1."""
    known = np.isfinite(mu) & np.isfinite(sigma) & (sigma > 0)
    weight = np.where(known, density, 0)
    total = weight.sum(axis=0)
    mostly_known = total > density.sum(axis=0) / 2
    with np.errstate(all="ignore"):
        weight /= total
        # LVK marks a pixel without a distance by an infinite DISTMU and a DISTSIGMA of 1.
        mean_mu = np.where(mostly_known, (weight * np.where(known, mu, 0)).sum(axis=0), np.inf)
        mean_sigma = np.where(mostly_known, (weight * np.where(known, sigma, 0)).sum(axis=0), 1)
        equal = ((mu == mu[0]) & (sigma == sigma[0])).all(axis=0)
        mean_mu, mean_sigma = np.where(equal, mu[0], mean_mu), np.where(equal, sigma[0], mean_sigma)
        shift = np.fmin((np.abs(mu - mean_mu) + np.abs(sigma - mean_sigma)) / mean_sigma, 1)
    return mean_mu, mean_sigma, np.where(known & mostly_known, shift, known != mostly_known)
