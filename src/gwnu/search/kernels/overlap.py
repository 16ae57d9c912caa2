"""∫ Mₙ Π aᵢ dΩ for one neutrino, a pair or a triplet, by a pruned walk down the tree.

A product of point-spread functions is again one, so the three cases are the same integral.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.compiled import inner, kernel
from gwnu.model.skymap import Floats, Ints
from gwnu.search.kernels.healpix import AREA_SR, RADIUS_RAD, SIDE_RAD, Vector, centre, chord
from gwnu.search.kernels.moments import NODES, Sources, moment
from gwnu.search.kernels.tracks import Tracks, psf_peak, spectrum_at
from gwnu.search.kernels.tree import Pixels, Tree

_DEEPEST_ORDER = 20


class Sky(NamedTuple):
    sources: Sources
    pixels: Pixels
    tree: Tree
    spectra: Floats


class Accuracy(NamedTuple):
    side_sigmas: float  # the largest cell, in units of the PSF's σ
    least_order: int  # and in absolute terms, since s(ε | δ) varies by the degree
    exact_order: int  # inside a pixel coarser than this, each cell gets its own moments
    neglect: float  # a cell that cannot add this share of the sum so far is dropped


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
def _spectra(sky: Sky, tracks: Tracks, members: Ints, z: float) -> float:
    product = 1.0
    for i in members:
        product *= spectrum_at(sky.sources, sky.spectra, tracks[i].row, z)
    return product


@inner
def _push(
    stack: Floats, base: int, top: int, bound: float, node: int, order: int, index: int,
    direction: Vector,
) -> None:  # fmt: skip
    """Insert a cell among its siblings, so that the most promising one is taken first."""
    while top > base and stack[top - 1, 0] > bound:
        for k in range(7):
            stack[top, k] = stack[top - 1, k]
        top -= 1
    stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3] = bound, node, order, index
    stack[top, 4], stack[top, 5], stack[top, 6] = direction


@inner
def _blob(
    sky: Sky, n: int, node: int, order: int, direction: Vector, exact_order: int, scratch: Floats
) -> tuple[float, Vector, float]:
    """A cell's total, centroid and variance per axis. It is a node, or lies inside a leaf."""
    link, sums = sky.tree.link[node], sky.tree.sums
    if link >= 0:
        total = sums[n, node, 0]
        x, y, z = sums[n, node, 1] / total, sums[n, node, 2] / total, sums[n, node, 3] / total
        length = math.sqrt(x * x + y * y + z * z)
        return total, (x / length, y / length, z / length), max(1 - length, 0.0)
    row, pixels = -1 - link, sky.pixels
    if n > 0 and pixels.order[row] < min(order, exact_order):
        density = pixels.density[row] * moment(
            sky.sources, direction, pixels.mu[row], pixels.sigma[row], n, scratch
        )
    else:
        density = sums[n, node, 0] / AREA_SR[pixels.order[row]]
    return density * AREA_SR[order], direction, AREA_SR[order] / 12


@inner
def _walk(
    sky: Sky, n: int, tracks: Tracks, members: Ints, accuracy: Accuracy, stack: Floats,
    scratch: Floats,
) -> float:  # fmt: skip
    """The integral on channel n. Channel 0 takes the bare PSF."""
    tree = sky.tree
    target, kappa, peak = _merge(tracks, members)
    largest = min(accuracy.side_sigmas / math.sqrt(kappa), SIDE_RAD[accuracy.least_order])
    bare = total = 0.0
    top, node, order, index = 0, -1, -1, 0  # the whole sky, parent of the base pixels
    while True:
        base, first = top, tree.link[node] if order >= 0 else 0
        for k in range(4 if order >= 0 else 12):
            if first >= 0:
                child = first + k
                direction = tree.centre[child, 0], tree.centre[child, 1], tree.centre[child, 2]
                mass = tree.sums[n, child, 0]
            else:
                child, direction = node, centre(order + 1, 4 * index + k)
                share = AREA_SR[order + 1] / AREA_SR[sky.pixels.order[-1 - first]]
                mass = tree.sums[n, node, 0] * share
            gap = max(chord(direction, target) - RADIUS_RAD[order + 1], 0.0)
            exponent = kappa * gap * gap / 2
            bound = mass * math.exp(-exponent) if exponent < 600 else 0.0
            if bound > accuracy.neglect * bare + 1e-290:
                _push(stack, base, top, bound, child, order + 1, 4 * index + k, direction)
                top += 1
        while True:  # sum cells until one needs splitting
            if top == 0:
                return total * (peak if n else psf_peak(kappa))
            top -= 1
            bound = stack[top, 0]
            if bound < accuracy.neglect * bare:
                continue
            node, order, index = int(stack[top, 1]), int(stack[top, 2]), int(stack[top, 3])
            direction = stack[top, 4], stack[top, 5], stack[top, 6]
            side = SIDE_RAD[order]
            # Far from its centre the PSF is steep, which matters if the map lies out there.
            steep = side * kappa * chord(direction, target) > 2.5 * accuracy.side_sigmas
            weighty = bound > 300 * accuracy.neglect * bare
            if order < _DEEPEST_ORDER and (side > largest or (steep and weighty)):
                break
            mass, mean, variance = _blob(
                sky, n, node, order, direction, accuracy.exact_order, scratch
            )
            widening = 1 / (1 + kappa * variance)
            value = mass * widening * math.exp(-kappa * widening * chord(mean, target) ** 2 / 2)
            bare += value
            total += value * (_spectra(sky, tracks, members, mean[2]) if n else 1.0)


@kernel
def overlaps(sky: Sky, n: int, tracks: Tracks, groups: Ints, accuracy: Accuracy) -> Floats:
    """For each row of `groups`, the term of the tracks that it lists, before any time weight."""
    out = np.empty(len(groups))
    stack, scratch = np.empty((12 + 4 * _DEEPEST_ORDER, 7)), np.empty(NODES)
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
        out[g] = density * peak / psf_peak(kappa) * _spectra(sky, tracks, groups[g], target[2])
    return out
