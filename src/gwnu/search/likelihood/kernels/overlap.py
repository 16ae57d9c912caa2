"""One term of B_s, ∫ Mₙ Πᵢ aᵢ dΩ, for n = 1, 2 or 3 neutrinos: a pruned walk down the tree.

A product of PSFs is again one, so the three cases are the same integral.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwnu.model.skymap import AREA_SR, Floats, Ints
from gwnu.search.likelihood.kernels.compiled import inner, kernel
from gwnu.search.likelihood.kernels.healpix import (
    RADIUS_RAD,
    SIDE_RAD,
    Vector,
    centre,
    chord,
    dot,
    minus,
)
from gwnu.search.likelihood.kernels.moments import NODES, SourceModel, moment, scale_of
from gwnu.search.likelihood.kernels.tracks import Tracks, inner_psf_norm, signal_pdf_at
from gwnu.search.likelihood.kernels.tree import BASE_PIXELS, Pixels, Tree

_DEEPEST_ORDER = 20

_LEAST = 1e-290

# A node of the tree, or a part of a leaf, that the walk has yet to split or to add.
_CELL = np.dtype(
    [
        ("bound", float),  # the most that it can add to ∫ Mₙ PSF dΩ
        ("node", np.int64),
        ("order", np.int64),
        ("nested", np.int64),
        ("density", float),  # Mₙ, if a larger cell of the same leaf has found it; else negative
        ("x", float),
        ("y", float),
        ("z", float),
        ("variance", float),  # of its own extent, per axis
        ("radial", float),  # the same towards the PSF's centre, times the squared distance
    ]
)
Stack = NDArray[np.void]
Parent = tuple[int, int, int, float]  # a cell's node, order, nested and density


class KernelSky(NamedTuple):
    sources: SourceModel
    pixels: Pixels
    tree: Tree
    signal_pdf: Floats


class Accuracy(NamedTuple):
    side_sigmas: float  # the largest cell, in units of the PSF's σ
    least_order: int  # and in absolute terms, since q(ε, Ω) varies by the degree
    coarse_below: float  # a cell that cannot add this share of the sum so far may be twice as large
    drop_below: float  # and one that cannot add this is dropped


@inner
def _product_of_psfs(tracks: Tracks, members: Ints) -> tuple[Vector, float, float]:
    """Πᵢ scaleᵢ exp(κᵢ (Ω·Ωᵢ − 1)) = peak · exp(κ (Ω·Ω₀ − 1)), where κ Ω₀ = Σᵢ κᵢ Ωᵢ.

    Returns Ω₀, κ and the peak.
    """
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
def _spectra(sky: KernelSky, tracks: Tracks, members: Ints, direction: Vector) -> float:
    """Πᵢ qᵢ(εᵢ, Ω) / Ã(Ω)."""
    product, scale = 1.0, scale_of(sky.sources, direction)
    for i in members:
        product *= signal_pdf_at(sky.signal_pdf, tracks[i], direction) / scale
    return product


@inner
def _child_centre(tree: Tree, first: int, order: int, nested: int, k: int) -> Vector:
    if first < 0:
        return centre(order + 1, 4 * nested + k)
    return tree.centre[first + k, 0], tree.centre[first + k, 1], tree.centre[first + k, 2]


@inner
def _push_children(
    sky: KernelSky, n: int, parent: Parent, target: Vector, kappa: float, floor: float, stack: Stack,
    top: int,
) -> int:  # fmt: skip
    """Stack the children that could add more than `floor`, the most promising on top.

    A child's bound is its ∫ Mₙ dΩ, times the PSF at its nearest edge.
    """
    node, order, nested, density = parent
    tree, base = sky.tree, top
    first = tree.link[node] if order >= 0 else 4 * nested
    a, b = (
        _child_centre(tree, first, order, nested, 0),
        _child_centre(tree, first, order, nested, 1),
    )
    c, d = (
        _child_centre(tree, first, order, nested, 2),
        _child_centre(tree, first, order, nested, 3),
    )
    # The four centres span the children's edges, which are far from square towards the poles.
    across, up = minus(d, a), minus(b, c)
    variance = (dot(across, across) + dot(up, up)) / 48
    for k, direction in enumerate((a, b, c, d)):
        if first >= 0:
            child, integral = first + k, tree.integral[n, first + k]
        else:
            share = AREA_SR[order + 1] / AREA_SR[sky.pixels.order[-1 - first]]
            child, integral = node, tree.integral[n, node] * share
        offset = minus(target, direction)
        exponent = kappa * max(math.sqrt(dot(offset, offset)) - RADIUS_RAD[order + 1], 0.0) ** 2 / 2
        if integral <= floor or exponent > 600:
            continue
        bound = integral * math.exp(-exponent) if exponent else integral
        if bound > floor:
            at = top
            while at > base and stack[at - 1].bound > bound:
                stack[at] = stack[at - 1]
                at -= 1
            cell = stack[at]
            cell.bound, cell.node, cell.density = bound, child, density
            cell.order, cell.nested = order + 1, 4 * nested + k
            cell.x, cell.y, cell.z = direction
            cell.variance = variance
            cell.radial = (dot(offset, across) ** 2 + dot(offset, up) ** 2) / 24
            top += 1
    return top


@inner
def _density(
    sky: KernelSky, n: int, node: int, order: int, direction: Vector, scratch: Floats
) -> float:
    """Mₙ in a leaf or a cell inside one, across which A and f_A may have changed."""
    row, pixels = -1 - sky.tree.link[node], sky.pixels
    if n > 0 and pixels.order[row] < order:
        distmu, distsigma = pixels.distmu[row], pixels.distsigma[row]
        return pixels.density[row] * moment(sky.sources, direction, distmu, distsigma, n, scratch)
    return sky.tree.integral[n, node] / AREA_SR[pixels.order[row]]


@inner
def _as_gaussian(tree: Tree, n: int, node: int) -> tuple[Vector, float]:
    """The mean direction of a node's Mₙ, and its variance per axis, which is 1 − |⟨Ω⟩|."""
    total, summed = tree.integral[n, node], tree.centroid[n, node]
    x, y, z = summed[0] / total, summed[1] / total, summed[2] / total
    length = math.sqrt(x * x + y * y + z * z)
    return (x / length, y / length, z / length), max(1 - length, 0.0)


@inner
def _walk(
    sky: KernelSky, n: int, tracks: Tracks, members: Ints, accuracy: Accuracy, stack: Stack,
    scratch: Floats,
) -> float:  # fmt: skip
    """∫ Mₙ Πᵢ aᵢ dΩ or, for n = 0, ∫ P_gw PSF dΩ.

    A cell counts as a Gaussian of its own variance v, which is exact to second order. At a distance
    ψ from the PSF's centre, it adds its ∫ Mₙ dΩ times exp(−κψ² / 2(1 + κv)) / (1 + κv).
    """
    target, kappa, peak = _product_of_psfs(tracks, members)
    largest = min(accuracy.side_sigmas / math.sqrt(kappa), SIDE_RAD[accuracy.least_order])
    # Steps this small in a smooth density average out under the PSF.
    smooth = 2.6 * min(1 / math.sqrt(kappa), largest)
    total = without_spectra = 0.0
    top, nearest = 0, 0 if target[2] > 0.4 else 2 if target[2] < -0.4 else 1
    for k in (1, 2, 0):  # the base pixels come in three rings of four; the nearest goes on top
        ring = 0, -1, (nearest + k) % 3, -1.0
        top = _push_children(sky, n, ring, target, kappa, _LEAST, stack, top)
    while top:
        top -= 1
        cell, floor = stack[top], accuracy.drop_below * without_spectra + _LEAST
        if cell.bound < floor:
            continue
        node, order, density = cell.node, cell.order, cell.density
        direction, side = (cell.x, cell.y, cell.z), SIDE_RAD[order]
        in_leaf = sky.tree.link[node] < 0
        if cell.bound < accuracy.coarse_below * without_spectra:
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
            parent = node, order, cell.nested, density
            top = _push_children(sky, n, parent, target, kappa, floor, stack, top)
            continue
        if in_leaf:
            integral, variance = density * AREA_SR[order], cell.variance
        else:
            integral = sky.tree.integral[n, node]
            direction, variance = _as_gaussian(sky.tree, n, node)
        psi2 = dot(minus(direction, target), minus(direction, target))
        radial, widening = cell.radial if in_leaf else variance * psi2, 1 / (1 + kappa * variance)
        value = integral * widening * math.exp(kappa * (kappa * widening * radial - psi2) / 2)
        without_spectra += value
        if n:
            centroid = (  # weighted by the PSF
                target[0] + widening * (direction[0] - target[0]),
                target[1] + widening * (direction[1] - target[1]),
                target[2] + widening * (direction[2] - target[2]),
            )
            value *= _spectra(sky, tracks, members, centroid)
        total += value
    return total * (peak if n else inner_psf_norm(kappa))


@kernel
def overlaps(sky: KernelSky, n: int, tracks: Tracks, groups: Ints, accuracy: Accuracy) -> Floats:
    """∫ Mₙ Πᵢ aᵢ dΩ of the tracks in each row of `groups`, before the weight of their times."""
    out = np.empty(len(groups))
    stack, scratch = np.empty(BASE_PIXELS + 4 * _DEEPEST_ORDER, _CELL), np.empty(NODES)
    for g in range(len(groups)):
        out[g] = _walk(sky, n, tracks, groups[g], accuracy, stack, scratch)
    return out


@kernel
def smooth_overlaps(sky: KernelSky, tracks: Tracks, groups: Ints) -> Floats:
    """The same for a term of C, where Mₙ is taken as constant across the PSFs' product."""
    out, scratch = np.empty(len(groups)), np.empty(NODES)
    for g in range(len(groups)):
        target, kappa, peak = _product_of_psfs(tracks, groups[g])
        density = moment(sky.sources, target, 0.0, 0.0, groups.shape[1], scratch)
        out[g] = density * peak / inner_psf_norm(kappa) * _spectra(sky, tracks, groups[g], target)
    return out
