"""Converts a flat HEALPix map to a multi-order map that is small enough to search quickly.

Four equal sibling pixels are always merged into their parent, which recovers the multi-order map
from which LVK made the flat one. If more than `PIXEL_BUDGET` pixels remain, unequal siblings are
merged too, starting with those that change a neutrino's odds least. Probability is conserved.

A pixel's "loss" is roughly the largest relative error in the odds from using that pixel in place of
the finer pixels inside it. A "layer" is an array of one quantity, with a value for each pixel.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints

PIXEL_BUDGET = 400_000
_HARMLESS_LOSS = 2e-3  # a relative error in the odds that is too small to matter
_SHARPEST_SIGMA_RAD = math.radians(0.2)  # the angular error of the best-localised neutrinos
# A thousandth of a uniform sky's density. It is added to the denominator of relative differences,
# so that differences between nearly empty pixels do not count.
_NEGLIGIBLE_PER_SR = 1e-3 / (4 * math.pi)
_CHUNK_PARENTS = 8192  # so that the temporary arrays stay in the processor's cache


class _Level(NamedTuple):
    """The whole map at one HEALPix order."""

    layers: list[Floats]  # density, then DISTMU and DISTSIGMA if the map has them
    loss: Floats  # roughly the largest relative error in the odds if the pixel is not split


def merge_pixels(layers: list[Floats]) -> tuple[Ints, Ints, list[Floats]]:
    """Merge the pixels of a flat map, and return the order, index and layers of the result.

    `layers` are all-sky arrays in NESTED order: the density, then DISTMU and DISTSIGMA if present.
    """
    finest_order = (len(layers[0]) // 12).bit_length() // 2
    levels = [_Level(layers, np.broadcast_to(0.0, len(layers[0])))]
    for order in reversed(range(finest_order)):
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
    """Return the largest loss at which a pixel is left unsplit.

    This is 0 if the exact map fits in `PIXEL_BUDGET`. Otherwise it is the loss that is needed to
    fit, and at least `_HARMLESS_LOSS`.
    """
    max_splits = (PIXEL_BUDGET - 12) // 3  # Each split adds three pixels to the twelve base pixels.
    losses = np.concatenate([np.zeros(0), *(level.loss[level.loss > 0] for level in parents)])
    if len(losses) <= max_splits:
        return 0.0
    losses.partition(-max_splits - 1)
    return max(float(losses[-max_splits - 1]), _HARMLESS_LOSS)


def _coarsen(children: _Level, order: int) -> _Level:
    """Return the level of this order, made from the next finer level.

    A parent's loss includes its children's, so a parent is never merged before its children.
    """
    # Merging matters less in a pixel much smaller than a neutrino's angular error, because the
    # neutrino's PSF is nearly flat across such a pixel.
    width_rad = math.sqrt(math.pi / 3) / 2**order
    sensitivity = min(1.0, 0.3 * width_rad / _SHARPEST_SIGMA_RAD)
    count = 12 * 4**order
    parents = _Level([np.empty(count) for _ in children.layers], np.empty(count))
    for start in range(0, count, _CHUNK_PARENTS):
        parent_slice = slice(start, start + _CHUNK_PARENTS)
        child_slice = slice(4 * parent_slice.start, 4 * parent_slice.stop)
        merged, contrast = _merge([_siblings(layer[child_slice]) for layer in children.layers])
        for layer, values in zip(parents.layers, merged, strict=True):
            layer[parent_slice] = values
        parents.loss[parent_slice] = sensitivity * contrast + _siblings(
            children.loss[child_slice]
        ).max(axis=0)
    return parents


def _siblings(values: Floats) -> Floats:
    """Reshape NESTED values to (4, parents), with the children of one parent in each column."""
    return np.ascontiguousarray(values.reshape(-1, 4).T)


def _merge(layers: list[Floats]) -> tuple[list[Floats], Floats]:
    """Return each parent's layers, and the largest relative difference of a child from it.

    Each layer has shape (4, parents).
    """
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
    """Return the parents' DISTMU and DISTSIGMA, and each child's difference from them (0 to 1).

    A parent takes the probability-weighted mean of its children. It has a distance only if children
    with a distance hold more than half of its probability.
    """
    has_distance = np.isfinite(mu) & np.isfinite(sigma) & (sigma > 0)
    weight = np.where(has_distance, density, 0)
    total = weight.sum(axis=0)
    parent_has_distance = total > density.sum(axis=0) / 2
    with np.errstate(all="ignore"):
        weight /= total
        # LVK marks a pixel without a distance by an infinite DISTMU and a DISTSIGMA of 1.
        mean_mu = np.where(
            parent_has_distance, (weight * np.where(has_distance, mu, 0)).sum(axis=0), np.inf
        )
        mean_sigma = np.where(
            parent_has_distance, (weight * np.where(has_distance, sigma, 0)).sum(axis=0), 1
        )
        equal = ((mu == mu[0]) & (sigma == sigma[0])).all(axis=0)
        mean_mu, mean_sigma = np.where(equal, mu[0], mean_mu), np.where(equal, sigma[0], mean_sigma)
        shift = np.fmin((np.abs(mu - mean_mu) + np.abs(sigma - mean_sigma)) / mean_sigma, 1)
    return (
        mean_mu,
        mean_sigma,
        np.where(has_distance & parent_has_distance, shift, has_distance != parent_has_distance),
    )
