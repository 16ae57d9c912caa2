"""The moments Mₙ = ⟨μⁿ e^−μ⟩ over distance and neutrino energy, in one direction.

The energy integral is tabulated once, on a grid in the μ of the brightest source. Each direction
picks the distances that fall on that grid, so its distance integral is a short sum of products.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.kernels.arithmetic import quick_exp
from gwnu.search.likelihood.kernels.compiled import inner
from gwnu.search.likelihood.kernels.healpix import Vector, dot

# Node j lies at ln(r / r₁) = LN_R_FIRST + j·LN_R_STEP, where the brightest source has μ = 1 at r₁.
LN_R_FIRST = -20.0
LN_R_STEP = 0.01
NODES = 4500

ANTENNA_FLOOR = 0.01
LEAST_ACCEPTANCE = 1e-8  # keeps the distance grid finite where no detector sees

# How the sources are spread in distance.
WITH_DISTANCES, WITHOUT_DISTANCES, UNSEEN = range(3)


class SourceModel(NamedTuple):
    """The sources of one hypothesis, as the detectors see them at one moment."""

    spread: int
    near_mpc: float  # at f_A = 1, the distances of the least and the greatest GW energy
    far_mpc: float
    limit_mpc: float  # for UNSEEN sources: r_max
    beta: float
    unit_mpc: float  # r₁ where A = 1
    sidereal_rad: float
    antenna: Floats  # f_A², by degree of latitude and longitude
    frames: Floats  # [detector, axis, xyz]; axis 2 is the nadir
    acceptance: Floats  # [detector, band]: their sum A is the μ of 1e51 erg at 100 Mpc
    least_scale: float  # see `scale_of`
    energy_steps: Floats  # [n, node]: ⟨e^−μ⟩ over energy, then the ratio of moment n to n − 1
    first_means: Floats  # [node, n]: ⟨μⁿ e^−μ⟩ over energy, for n up to 3


@inner
def band(z: float, bands: int) -> tuple[int, float]:
    """The band below sin(depression) = z and the share of the next; flat at the ends."""
    position = min(max((z + 1) * bands / 2 - 0.5, 0.0), bands - 1.000001)
    return int(position), position - int(position)


@inner
def acceptance_at(sources: SourceModel, direction: Vector) -> float:
    """A = Σₖ Aₖ(Ω · nadirₖ)."""
    total, table, frames = 0.0, sources.acceptance, sources.frames
    for k in range(len(table)):
        nadir = frames[k, 2, 0], frames[k, 2, 1], frames[k, 2, 2]
        i, t = band(dot(direction, nadir), table.shape[1])
        total += (1 - t) * table[k, i] + t * table[k, i + 1]
    return max(total, LEAST_ACCEPTANCE)


@inner
def scale_of(sources: SourceModel, direction: Vector) -> float:
    """Ã = max(A, least_scale). Sums over whole cells take Mₙ (Ã/A)ⁿ and aᵢ A/Ã, whose product is
    the same. A can fall to nothing at a horizon that has since moved, where aᵢ alone diverges.
    """
    return max(acceptance_at(sources, direction), sources.least_scale)


@inner
def rescaling(sources: SourceModel, direction: Vector) -> float:
    """Ã/A."""
    if sources.least_scale == 0:
        return 1.0
    return max(sources.least_scale / acceptance_at(sources, direction), 1.0)


@inner
def antenna_at(sources: SourceModel, direction: Vector) -> float:
    """f_A = √(Σₖ Rₖ² (F₊² + F×²)), over its maximum."""
    row = min(math.degrees(math.asin(min(max(direction[2], -1.0), 1.0))) + 90, 179.999999)
    turns = (math.atan2(direction[1], direction[0]) - sources.sidereal_rad) / (2 * math.pi)
    column = min((turns - math.floor(turns)) * 360, 359.999999)
    i, j, table = int(row), int(column), sources.antenna
    s, t = row - i, column - j
    south = (1 - t) * table[i, j] + t * table[i, j + 1]
    north = (1 - t) * table[i + 1, j] + t * table[i + 1, j + 1]
    return max(math.sqrt((1 - s) * south + s * north), ANTENNA_FLOOR)


@inner
def _ansatz_norm(z: float) -> float:
    """∫ x² exp(−(x − z)²/2) dx over x > 0, times exp(z²/2) where z < 0."""
    if z > -3:
        tail = math.sqrt(math.pi / 2) * math.erfc(-z / math.sqrt(2))
        norm = (z * z + 1) * tail + z * quick_exp(-z * z / 2)
        return norm if z > 0 else norm * quick_exp(z * z / 2)
    # The closed form cancels here. The ratios of successive moments make a continued fraction.
    ratio, norm = 0.0, 1.0
    for k in range(24, 0, -1):
        ratio = k / (ratio - z)
        if k <= 2:
            norm *= ratio
    return norm / (ratio - z)


@inner
def _span(
    sources: SourceModel, distmu: float, distsigma: float, r_1: float, f_a: float, n: int
) -> tuple[float, float, float]:
    """The distances that matter for moments up to n, and the step in ln r that resolves them."""
    near, far = sources.near_mpc * f_a, sources.far_mpc * f_a
    blinding = r_1 / math.sqrt(n) / 6  # even n neutrinos are too few for a source nearer than this
    edge_step = 0.12 / (n + 1)
    if sources.spread == WITHOUT_DISTANCES:
        return near, far, edge_step
    if sources.spread == UNSEEN:
        return near if sources.beta == 1 else min(near, blinding / 2), sources.limit_mpc, edge_step
    root = math.sqrt(distmu * distmu + 16 * distsigma * distsigma)
    mode = (distmu + root) / 2 if distmu > 0 else 8 * distsigma * distsigma / (root - distmu)
    low = min(blinding, mode / 12)
    if distmu > 5 * distsigma:  # the Gaussian may fall faster than μⁿ rises
        low = max(low, distmu - distsigma * math.sqrt(25 + 4 * n * math.log(distmu / low)))
    high = min(mode + 4.5 * distsigma, 5 * mode)
    step = 1.45 / math.sqrt(6 + (mode / distsigma) ** 2 + 4 * n)
    if near > low or far < high:
        return max(low, near), min(high, far), min(step / 3, edge_step)
    return low, high, step


@inner
def distance_weights(
    sources: SourceModel,
    direction: Vector,
    distmu: float,
    distsigma: float,
    n: int,
    weights: Floats,
) -> tuple[int, int, int, float]:
    """Fill `weights` with w dr, where w = r D(r) / f_A for a GW map of unit density.

    WITH_DISTANCES     D ∝ r² exp(−(r − DISTMU)² / 2 DISTSIGMA²)
    WITHOUT_DISTANCES  D ∝ r
    UNSEEN             w = r² (1 − β + β U), where U is the chance that the GW went undetected

    Returns the first node, the stride, the count, and the first node's distance in Mpc.
    """
    f_a = antenna_at(sources, direction)
    r_1 = sources.unit_mpc * math.sqrt(acceptance_at(sources, direction))
    low, high, step = _span(sources, distmu, distsigma, r_1, f_a, n)
    stride = max(int(step / LN_R_STEP), 1)
    start = max((math.log(low / r_1) - LN_R_FIRST) / LN_R_STEP, 0.0)
    stop = min((math.log(high / r_1) - LN_R_FIRST) / LN_R_STEP, NODES - 1.0 - stride)
    if not (low < high and start < stop):
        return 0, 1, 0, 0.0
    # Each node stands for one stride of ln r, the outer two for the part that is inside the span.
    first = min(int(start + stride / 2 + 0.499), int(stop))
    count = max(math.ceil((stop - first) / stride + 0.5), 1)
    first_mpc = r = r_1 * quick_exp(LN_R_FIRST + first * LN_R_STEP)
    width = stride * LN_R_STEP
    growth = quick_exp(width)
    if sources.spread == WITH_DISTANCES:
        z = distmu / distsigma
        scale, peak = width * distsigma / (_ansatz_norm(z) * f_a), max(z, 0.0) ** 2 / 2
        x, padded = r / distsigma, np.uint64(min(-(-count // 8) * 8, weights.size))
        for j in range(padded):
            weights[j] = x
            x *= growth
        for j in range(padded):  # apart, and in eights, so that it runs on vectors
            x = weights[j]
            weights[j] = scale * (x * x) ** 2 * quick_exp(x * (z - x / 2) - peak)
    elif sources.spread == WITHOUT_DISTANCES:
        for j in range(count):
            weights[j] = r**3 * 2 * width / ((high * high - low * low) * f_a)
            r *= growth
    else:
        ln_range = math.log(sources.far_mpc / sources.near_mpc)
        ln_first = math.log(r / (sources.near_mpc * f_a))
        for j in range(count):
            unseen = min(max((ln_first + j * width) / ln_range, 0.0), 1.0)
            weights[j] = r**3 * width * (1 - sources.beta + sources.beta * unseen)
            r *= growth
    before = (first - start) / stride - 0.5
    after = (stop - first) / stride - count + 0.5
    if count == 1:
        weights[0] *= 1 + before + after
    else:
        weights[0] *= 1 + before
        weights[count - 1] *= 1 + after
    return first, stride, count, first_mpc


@inner
def next_moment(sources: SourceModel, n: int, first: int, stride: int, weights: Floats) -> float:
    """Turn the weights of moment n − 1 into those of moment n, summing to 1, and give the ratio.

    Ratios stay in range however many neutrinos there are; the moments themselves do not.
    """
    total = 0.0
    for j in range(weights.size):
        weights[j] *= sources.energy_steps[n, first + j * stride]
        total += weights[j]
    if total < 1e-300:
        return 0.0
    for j in range(weights.size):
        weights[j] *= 1 / total
    return total


@inner
def moment(
    sources: SourceModel,
    direction: Vector,
    distmu: float,
    distsigma: float,
    n: int,
    scratch: Floats,
) -> float:
    """Mₙ (Ã/A)ⁿ = ∫ w ⟨μⁿ e^−μ⟩ dr (Ã/A)ⁿ, where P_gw is 1, for n up to 3."""
    first, stride, count, _ = distance_weights(sources, direction, distmu, distsigma, n, scratch)
    total = 0.0
    for j in range(count):
        total += scratch[j] * sources.first_means[first + j * stride, n]
    return total * rescaling(sources, direction) ** n
