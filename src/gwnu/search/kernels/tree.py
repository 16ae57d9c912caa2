"""A sky map as a quadtree whose nodes know the total and the centroid of each moment."""

from typing import NamedTuple

import numpy as np

from gwnu.compiled import inner, kernel
from gwnu.model.skymap import Floats, Ints
from gwnu.search.kernels.healpix import AREA_SR, centre
from gwnu.search.kernels.moments import NODES, Sources, distance_weights, rescaling

# Channel 0 holds the GW probability, and channel n the moment Mₙ (Ã/A)ⁿ.
CHANNELS = 4


class Pixels(NamedTuple):
    """A map that tiles the sphere, sorted, with a usable distance in every pixel."""

    order: Ints
    nested: Ints
    density: Floats
    mu: Floats
    sigma: Floats


class Tree(NamedTuple):
    """The first 12 nodes are HEALPix's base pixels; siblings are adjacent."""

    link: Ints  # a node's first child or, for a leaf, −1 − its row in Pixels
    centre: Floats  # [node, xyz]
    sums: Floats  # [channel, node, (total, total · mean unit vector)]


@inner
def _sum_children(link: Ints, sums: Floats) -> None:
    for node in range(link.size - 1, -1, -1):  # children come after their parent
        c = link[node]
        if c >= 0:
            for k in range(4):
                sums[node, k] = sums[c, k] + sums[c + 1, k] + sums[c + 2, k] + sums[c + 3, k]


@kernel
def fill_tree(sources: Sources, pixels: Pixels, tree: Tree, weight: Floats) -> float:
    """Build the tree, and put ∫ w dr dΩ of each pixel in `weight`. Returns the sum of M₀."""
    link, sums, steps = tree.link, tree.sums, sources.energy_steps
    scratch = np.empty(NODES)
    stack = np.empty((128, 3), np.int64)
    for face in range(12):
        stack[face, 0], stack[face, 1], stack[face, 2] = 11 - face, 0, 11 - face
    top, used, row, silent = 12, 12, 0, 0.0
    while top:
        top -= 1
        node, order, index = stack[top, 0], stack[top, 1], stack[top, 2]
        direction = centre(order, index)
        tree.centre[node, 0], tree.centre[node, 1], tree.centre[node, 2] = direction
        if order < pixels.order[row]:
            link[node] = used
            for k in range(3, -1, -1):
                stack[top, 0], stack[top, 1], stack[top, 2] = used + k, order + 1, 4 * index + k
                top += 1
            used += 4
            continue
        link[node] = -1 - row
        mass = pixels.density[row] * AREA_SR[order]
        w = m0 = m1 = m2 = m3 = 0.0
        if mass > 0:
            first, stride, count, _ = distance_weights(
                sources, direction, pixels.mu[row], pixels.sigma[row], CHANNELS - 1, scratch
            )
            for j in range(count):
                at = first + j * stride
                t0 = scratch[j] * steps[0, at]
                t1 = t0 * steps[1, at]
                t2 = t1 * steps[2, at]
                w, m0, m1, m2, m3 = (
                    w + scratch[j],
                    m0 + t0,
                    m1 + t1,
                    m2 + t2,
                    m3 + t2 * steps[3, at],
                )
        weight[row] = mass * w
        silent += mass * m0
        shortening = 1 - AREA_SR[order] / 12  # of the mean vector, by the pixel's own extent
        gain = rescaling(sources, direction)
        for channel, value in enumerate((1.0, m1 * gain, m2 * gain**2, m3 * gain**3)):
            sums[channel, node, 0] = mass * value
            for axis in range(3):
                sums[channel, node, 1 + axis] = mass * value * shortening * direction[axis]
        row += 1
    for channel in range(CHANNELS):
        _sum_children(link, sums[channel])
    return silent
