"""∫ Mₙ Π aᵢ dΩ for one neutrino, a pair or a triplet, by a pruned walk down the tree.

A product of point-spread functions is again one, so the three cases are the same integral.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.compiled import inner, kernel
from gwnu.model.skymap import Floats, Ints
from gwnu.search.kernels.healpix import (
    AREA_SR,
    RADIUS_RAD,
    SIDE_RAD,
    Vector,
    centre,
    chord,
    dot,
    minus,
)
from gwnu.search.kernels.moments import NODES, Sources, moment, scale_of
from gwnu.search.kernels.tracks import Tracks, psf_peak, spectrum_at
from gwnu.search.kernels.tree import Pixels, Tree

_DEEPEST_ORDER = 20

# Its node, order, NESTED index, and the density that it hands down (negative if none yet).
Cell = tuple[int, int, int, float]
# The stack holds a bound, a Cell, its centre, its variance per axis, and its variance towards the
# PSF's centre times the squared distance.
_COLUMNS = 10


class Sky(NamedTuple):
    sources: Sources
    pixels: Pixels
    tree: Tree
    spectra: Floats


class Accuracy(NamedTuple):
    side_sigmas: float  # the largest cell, in units of the PSF's σ
    least_order: int  # and in absolute terms, since q(ε, Ω) varies by the degree
    slight: float  # a cell that cannot add this share of the sum so far may be twice as large
    neglect: float  # and one that cannot add this is dropped


@inner
def _merge(tracks: Tracks, members: Ints) -> tuple[Vector, float, float]:
    """The direction, κ and peak of the product of these tracks' PSFs, each with its scale."""
    x = y = z = kappas = 0.0
    peak = 1.0
    for i in members:
        track = tracks[i]
        x, y, z = x + track.kappa * track.x, y + track.kappa * track.y, z + track.kappa * track.z
        kappas += track.kappa
        peak *= track.scale
    kappa = math.sqrt(x * x + y * y + z * z)
    if kappa < 1e-9:  # opposite tracks
        return (0.0, 0.0, 1.0), 1e-9, peak * math.exp(-kappas)
    return (x / kappa, y / kappa, z / kappa), kappa, peak * math.exp(kappa - kappas)


@inner
def _spectra(sky: Sky, tracks: Tracks, members: Ints, direction: Vector) -> float:
    """Π qᵢ/Ã."""
    product, scale = 1.0, scale_of(sky.sources, direction)
    for i in members:
        product *= spectrum_at(sky.spectra, tracks[i], direction) / scale
    return product


@inner
def _child_centre(tree: Tree, first: int, order: int, index: int, k: int) -> Vector:
    if first < 0:
        return centre(order + 1, 4 * index + k)
    return tree.centre[first + k, 0], tree.centre[first + k, 1], tree.centre[first + k, 2]


@inner
def _push_children(
    sky: Sky, n: int, cell: Cell, target: Vector, kappa: float, floor: float, stack: Floats,
    top: int,
) -> int:  # fmt: skip
    """Stack the children that could add more than `floor`, the most promising on top."""
    node, order, index, density = cell
    tree, base = sky.tree, top
    first = tree.link[node] if order >= 0 else 4 * index
    a, b = _child_centre(tree, first, order, index, 0), _child_centre(tree, first, order, index, 1)
    c, d = _child_centre(tree, first, order, index, 2), _child_centre(tree, first, order, index, 3)
    # The four centres span the children's edges, which are far from square towards the poles.
    across, up = minus(d, a), minus(b, c)
    variance = (dot(across, across) + dot(up, up)) / 48
    for k, direction in enumerate((a, b, c, d)):
        if first >= 0:
            child, mass = first + k, tree.sums[n, first + k, 0]
        else:
            share = AREA_SR[order + 1] / AREA_SR[sky.pixels.order[-1 - first]]
            child, mass = node, tree.sums[n, node, 0] * share
        offset = minus(target, direction)
        exponent = kappa * max(math.sqrt(dot(offset, offset)) - RADIUS_RAD[order + 1], 0.0) ** 2 / 2
        if mass <= floor or exponent > 600:
            continue
        bound = mass * math.exp(-exponent)
        if bound > floor:
            at = top
            while at > base and stack[at - 1, 0] > bound:
                for column in range(_COLUMNS):
                    stack[at, column] = stack[at - 1, column]
                at -= 1
            stack[at, 0], stack[at, 1], stack[at, 2] = bound, child, order + 1
            stack[at, 3], stack[at, 4] = 4 * index + k, density
            stack[at, 5], stack[at, 6], stack[at, 7] = direction
            stack[at, 8] = variance
            stack[at, 9] = (dot(offset, across) ** 2 + dot(offset, up) ** 2) / 24
            top += 1
    return top


@inner
def _density(sky: Sky, n: int, node: int, order: int, direction: Vector, scratch: Floats) -> float:
    """Of a leaf or a cell inside one, across which A and f_A may have changed."""
    row, pixels = -1 - sky.tree.link[node], sky.pixels
    if n > 0 and pixels.order[row] < order:
        mu, sigma = pixels.mu[row], pixels.sigma[row]
        return pixels.density[row] * moment(sky.sources, direction, mu, sigma, n, scratch)
    return sky.tree.sums[n, node, 0] / AREA_SR[pixels.order[row]]


@inner
def _blob(sums: Floats) -> tuple[float, Vector, float]:
    """A node's total, centroid and variance per axis."""
    x, y, z = sums[1] / sums[0], sums[2] / sums[0], sums[3] / sums[0]
    length = math.sqrt(x * x + y * y + z * z)
    return sums[0], (x / length, y / length, z / length), max(1 - length, 0.0)


@inner
def _walk(
    sky: Sky, n: int, tracks: Tracks, members: Ints, accuracy: Accuracy, stack: Floats,
    scratch: Floats,
) -> float:  # fmt: skip
    """The integral on channel n. Channel 0 takes the bare PSF."""
    target, kappa, peak = _merge(tracks, members)
    largest = min(accuracy.side_sigmas / math.sqrt(kappa), SIDE_RAD[accuracy.least_order])
    # Steps this small in a smooth density average out under the PSF.
    smooth = 2.6 * min(1 / math.sqrt(kappa), largest)
    bare = total = 0.0
    top, nearest = 0, 0 if target[2] > 0.4 else 2 if target[2] < -0.4 else 1
    for k in (1, 2, 0):  # the base pixels come in three rings of four; the nearest goes on top
        top = _push_children(
            sky, n, (0, -1, (nearest + k) % 3, -1.0), target, kappa, 1e-290, stack, top
        )
    while top:
        top -= 1
        bound, floor = stack[top, 0], accuracy.neglect * bare + 1e-290
        if bound < floor:
            continue
        node, order, density = int(stack[top, 1]), int(stack[top, 2]), stack[top, 4]
        direction, side = (stack[top, 5], stack[top, 6], stack[top, 7]), SIDE_RAD[order]
        in_leaf = sky.tree.link[node] < 0
        if bound < accuracy.slight * bare:
            split = side > 2 * largest
        else:
            # Away from its centre the PSF is steep. A node may hold a thin arc, which feels it.
            slope = side * kappa * chord(direction, target) * (1 if in_leaf else 2.5)
            split = order < _DEEPEST_ORDER and (
                side > largest or slope > 2.5 * accuracy.side_sigmas
            )
        if in_leaf and density < 0 and (side <= smooth or not split):
            density = _density(sky, n, node, order, direction, scratch)
        if split:
            cell = node, order, int(stack[top, 3]), density
            top = _push_children(sky, n, cell, target, kappa, floor, stack, top)
            continue
        # The cell counts as a Gaussian of its own spread, which is exact to second order.
        if in_leaf:
            mass, variance, radial = density * AREA_SR[order], stack[top, 8], stack[top, 9]
            distance2 = chord(direction, target) ** 2
        else:
            mass, direction, variance = _blob(sky.tree.sums[n, node])
            distance2 = chord(direction, target) ** 2
            radial = variance * distance2
        widening = 1 / (1 + kappa * variance)
        value = mass * widening * math.exp(kappa * (kappa * widening * radial - distance2) / 2)
        bare += value
        if n:
            centroid = (  # weighted by the PSF
                target[0] + widening * (direction[0] - target[0]),
                target[1] + widening * (direction[1] - target[1]),
                target[2] + widening * (direction[2] - target[2]),
            )
            value *= _spectra(sky, tracks, members, centroid)
        total += value
    return total * (peak if n else psf_peak(kappa))


@kernel
def overlaps(sky: Sky, n: int, tracks: Tracks, groups: Ints, accuracy: Accuracy) -> Floats:
    """For each row of `groups`, the term of the tracks that it lists, before any time weight."""
    out = np.empty(len(groups))
    stack, scratch = np.empty((12 + 4 * _DEEPEST_ORDER, _COLUMNS)), np.empty(NODES)
    for g in range(len(groups)):
        out[g] = _walk(sky, n, tracks, groups[g], accuracy, stack, scratch)
    return out


@kernel
def smooth_overlaps(sky: Sky, tracks: Tracks, groups: Ints) -> Floats:
    """As `overlaps`, for an isotropic sky, which is taken as constant across the PSF."""
    out, scratch = np.empty(len(groups)), np.empty(NODES)
    for g in range(len(groups)):
        target, kappa, peak = _merge(tracks, groups[g])
        density = moment(sky.sources, target, 0.0, 0.0, groups.shape[1], scratch)
        out[g] = density * peak / psf_peak(kappa) * _spectra(sky, tracks, groups[g], target)
    return out
