"""A sky map as a quadtree, whose nodes hold ∫ Mₙ dΩ and its centroid."""

from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import AREA_SR, Floats, Ints
from gwnu.search.likelihood.kernels.compiled import inner, kernel
from gwnu.search.likelihood.kernels.healpix import Vector, centre
from gwnu.search.likelihood.kernels.moments import NODES, SourceModel, distance_weights, rescaling

MOMENTS = 4  # the tree holds Mₙ (Ã/A)ⁿ for n = 1, 2 and 3, and P_gw in the place of n = 0
BASE_PIXELS = 12

_UNVISITED = np.dtype([("node", np.int64), ("order", np.int64), ("nested", np.int64)])


class Pixels(NamedTuple):
    """A map that tiles the sphere, sorted, with a usable distance in every pixel."""

    order: Ints
    nested: Ints
    density: Floats  # P_gw
    distmu: Floats
    distsigma: Floats


class Tree(NamedTuple):
    """The first nodes are HEALPix's base pixels; siblings are adjacent."""

    link: Ints  # a node's first child or, for a leaf, −1 − its row in Pixels
    centre: Floats  # [node, xyz]
    integral: Floats  # [n, node]: ∫ Mₙ dΩ
    centroid: Floats  # [n, node, xyz]: ∫ Mₙ Ω dΩ


@inner
def _sum_children(link: Ints, integral: Floats, centroid: Floats) -> None:
    for node in range(link.size - 1, -1, -1):  # children come after their parent
        c = link[node]
        if c >= 0:
            integral[node] = integral[c] + integral[c + 1] + integral[c + 2] + integral[c + 3]
            for axis in range(3):
                pair = centroid[c, axis] + centroid[c + 1, axis]
                centroid[node, axis] = pair + centroid[c + 2, axis] + centroid[c + 3, axis]


@inner
def _first_moments(
    sources: SourceModel, direction: Vector, distmu: float, distsigma: float, scratch: Floats
) -> tuple[float, float, float, float, float]:
    """∫ w dr, and Mₙ = ∫ w ⟨μⁿ e^−μ⟩ dr for n = 0 to 3, where P_gw is 1."""
    first, stride, count, _ = distance_weights(
        sources, direction, distmu, distsigma, MOMENTS - 1, scratch
    )
    w = m0 = m1 = m2 = m3 = 0.0
    for j in range(count):
        node, means = np.uint64(first + j * stride), sources.first_means
        w += scratch[j]
        m0 += scratch[j] * means[node, 0]
        m1 += scratch[j] * means[node, 1]
        m2 += scratch[j] * means[node, 2]
        m3 += scratch[j] * means[node, 3]
    return w, m0, m1, m2, m3


@kernel
def fill_tree(sources: SourceModel, pixels: Pixels, tree: Tree, weight: Floats) -> float:
    """Build the tree, and put ∫ w dr dΩ of each pixel in `weight`. Returns B₀ = ∫ M₀ dΩ."""
    scratch, stack = np.empty(NODES), np.empty(128, _UNVISITED)
    for top in range(BASE_PIXELS):
        stack[top].node = stack[top].nested = BASE_PIXELS - 1 - top
        stack[top].order = 0
    top, used, row, b_zero = BASE_PIXELS, BASE_PIXELS, 0, 0.0
    while top:
        top -= 1
        node, order, nested = stack[top].node, stack[top].order, stack[top].nested
        direction = centre(order, nested)
        tree.centre[node, 0], tree.centre[node, 1], tree.centre[node, 2] = direction
        if order < pixels.order[row]:
            tree.link[node] = used
            for k in range(3, -1, -1):
                child = stack[top]
                child.node, child.order, child.nested = used + k, order + 1, 4 * nested + k
                top += 1
            used += 4
            continue
        tree.link[node] = -1 - row
        probability = pixels.density[row] * AREA_SR[order]
        w = m0 = m1 = m2 = m3 = 0.0
        if probability > 0:
            distmu, distsigma = pixels.distmu[row], pixels.distsigma[row]
            w, m0, m1, m2, m3 = _first_moments(sources, direction, distmu, distsigma, scratch)
        weight[row] = probability * w
        b_zero += probability * m0
        shortening = 1 - AREA_SR[order] / 12  # of the mean of Ω, by the pixel's own extent
        ratio = rescaling(sources, direction)
        for n, value in enumerate((1.0, m1 * ratio, m2 * ratio**2, m3 * ratio**3)):
            tree.integral[n, node] = probability * value
            for axis in range(3):
                tree.centroid[n, node, axis] = probability * value * shortening * direction[axis]
        row += 1
    for n in range(MOMENTS):
        _sum_children(tree.link, tree.integral[n], tree.centroid[n])
    return b_zero
