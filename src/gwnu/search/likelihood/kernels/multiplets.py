"""⟨e^−μ Π(1 + μ aᵢ)⟩ on cells, for any number of neutrinos, with the source time summed exactly.

The product is a polynomial in μ, and its mean is a sum over the moments. Every factor is
normalised to (q + p·μ/μ₀) with p + q = 1, so that coefficients stay between 0 and 1 and the size
of the result is carried apart, as a logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import AREA_SR, Floats, Ints
from gwnu.search.likelihood.kernels.compiled import inner, kernel
from gwnu.search.likelihood.kernels.healpix import RADIUS_RAD, Vector, centre, chord, dot, minus
from gwnu.search.likelihood.kernels.moments import (
    LN_R_STEP,
    NODES,
    SourceModel,
    acceptance_at,
    distance_weights,
    next_moment,
)
from gwnu.search.likelihood.kernels.overlap import KernelSky
from gwnu.search.likelihood.kernels.tracks import Tracks, direction_of, signal_pdf_at

CUTOFF_SIGMAS = 7.0  # beyond this a track's PSF is below 3e-11 of its peak
# Of two polynomials in μ, a track that enters multiplies the first, and one that leaves the second.
_ENTERED, _SUMMED = 0, 1


class Cells(NamedTuple):
    """Pixels of the map, or parts of them."""

    order: Ints
    nested: Ints
    row: Ints  # in the sky's Pixels


class Sweep(NamedTuple):
    """A stretch of source times so short that no track both enters and leaves the window in it.

    Tracks are in the order of their changes. One that is there at the start `leaves`, at the end
    if not before; any other enters.
    """

    track: Ints
    leaves: Ints
    at: Floats  # the weight of the source times before the change
    length: float  # and of them all


class Terms(NamedTuple):
    """By cell. The columns of `track` and `share` list only the tracks within reach."""

    ln_value: Floats
    track: Ints
    fraction: Floats  # of the value, from terms that hold the track
    ln_coefficient: Floats  # [cell, n]: of μⁿ


@inner
def _chi2(tracks: Tracks, i: int, direction: Vector, slack: float) -> float:
    """κψ², from a track to the nearest point of a disc: its PSF there is exp(−κψ²/2)."""
    return tracks[i].kappa * max(chord(direction_of(tracks[i]), direction) - slack, 0.0) ** 2


@kernel
def close_pairs(tracks: Tracks) -> Ints:
    """The pairs whose PSFs overlap."""
    pairs, count = np.empty((tracks.size * tracks.size // 2, 2), np.int64), 0
    for i in range(tracks.size):
        for j in range(i):
            offset = minus(direction_of(tracks[i]), direction_of(tracks[j]))
            if dot(offset, offset) < CUTOFF_SIGMAS**2 * (1 / tracks[i].kappa + 1 / tracks[j].kappa):
                pairs[count, 0], pairs[count, 1] = j, i
                count += 1
    return pairs[:count]


@kernel
def count_within_cutoff(tracks: Tracks, cells: Cells, count: Ints, kappa: Floats) -> None:
    """For each cell, how many tracks reach it, and the κ of their product."""
    for c in range(cells.order.size):
        direction, radius = centre(cells.order[c], cells.nested[c]), RADIUS_RAD[cells.order[c]]
        for i in range(tracks.size):
            if _chi2(tracks, i, direction, radius) < CUTOFF_SIGMAS**2:
                count[c] += 1
                kappa[c] += tracks[i].kappa


@kernel
def ln_products(sky: KernelSky, tracks: Tracks, cells: Cells) -> Floats:
    """The most that ln Π(1 + μ aᵢ) reaches in each cell, at a μ with μⁿ above (n − 1)!."""
    out, mu = np.zeros(cells.order.size), tracks.size / math.e
    for c in range(cells.order.size):
        direction, radius = centre(cells.order[c], cells.nested[c]), RADIUS_RAD[cells.order[c]]
        acceptance = acceptance_at(sky.sources, direction)
        for i in range(tracks.size):
            chi2 = _chi2(tracks, i, direction, radius)
            if chi2 < CUTOFF_SIGMAS**2:
                spectrum = signal_pdf_at(sky.signal_pdf, tracks[i], direction) / acceptance
                out[c] += math.log(1 + mu * tracks[i].scale * spectrum * math.exp(-chi2 / 2))
    return out


@inner
def _ln_moments(
    sources: SourceModel,
    direction: Vector,
    distmu: float,
    distsigma: float,
    out: Floats,
    scratch: Floats,
) -> None:
    """out[n] = ln Mₙ, where P_gw is 1."""
    first, stride, count, _ = distance_weights(
        sources, direction, distmu, distsigma, out.size - 1, scratch
    )
    ln_moment = 0.0
    for n in range(out.size):
        ln_moment += math.log(next_moment(sources, n, first, stride, scratch[:count]))
        out[n] = ln_moment


@inner
def _sum_over_times(
    mu_a: Floats, leaves: Ints, at: Floats, length: float, state: Floats, before: Floats,
    mix: Floats,
) -> float:  # fmt: skip
    """∫ Πᵢ (1 + μ aᵢ(t)) dt, by powers of μ, into state[_SUMMED]. Returns the log of its norm.

    state[_ENTERED] is the product of the tracks that have entered. One that leaves was there at
    every earlier time, so it multiplies the whole sum so far: Horner's rule, with no division.
    """
    count = mu_a.size
    for n in range(count + 1):
        state[_ENTERED, n] = state[_SUMMED, n] = 0.0
    state[_ENTERED, 0] = 1.0
    ln_product, ln_sum, time = 0.0, -math.inf, 0.0
    for k in range(count + 1):
        span = (at[k] if k < count else length) - time
        kept, added = 1.0, 0.0
        if span > 0:
            time += span
            ln_new = ln_product + math.log(span)
            ratio = math.exp(-abs(ln_new - ln_sum))
            added = (1.0 if ln_new > ln_sum else ratio) / (1 + ratio)
            kept = (ratio if ln_new > ln_sum else 1.0) / (1 + ratio)
            ln_sum = max(ln_new, ln_sum) + math.log(1 + ratio)
            for n in range(k + 1):
                state[_SUMMED, n] = kept * state[_SUMMED, n] + added * state[_ENTERED, n]
        mix[k, _ENTERED], mix[k, _SUMMED] = added, kept
        if k < count:
            which, q = leaves[k], 1 / (1 + mu_a[k])
            for n in range(k + 1):
                before[k, n] = state[which, n]
            state[which, 0] *= q
            for n in range(k + 1):
                state[which, n + 1] = q * (state[which, n + 1] + mu_a[k] * before[k, n])
            if which:
                ln_sum -= math.log(q)
            else:
                ln_product -= math.log(q)
    return ln_sum


@inner
def _memberships(
    mu_a: Floats, leaves: Ints, state: Floats, before: Floats, mix: Floats, share: Floats
) -> None:
    """share[i] = aᵢ ∂B_s/∂aᵢ: the terms that hold track i.

    It retraces `_sum_over_times`, from the moments in state[_SUMMED].
    """
    count = mu_a.size
    for n in range(count + 1):
        state[_ENTERED, n] = 0.0
    for k in range(count, -1, -1):
        if k < count:
            which, q, held = leaves[k], 1 / (1 + mu_a[k]), 0.0
            for n in range(k + 1):
                held += state[which, n + 1] * before[k, n]
            share[k] = held * q * mu_a[k]
            for n in range(k + 1):
                state[which, n] = q * (state[which, n] + mu_a[k] * state[which, n + 1])
        for n in range(k + 1):
            state[_ENTERED, n] += mix[k, _ENTERED] * state[_SUMMED, n]
            state[_SUMMED, n] *= mix[k, _SUMMED]


@kernel
def fill_terms(
    sky: KernelSky, tracks: Tracks, sweep: Sweep, cells: Cells, fewest: int, bound: bool, out: Terms
) -> None:
    """The integrand of B_s in each cell: Σₙ eₙ(a) Mₙ dΩ, for n from `fewest` on.

    eₙ is the coefficient of μⁿ in Πᵢ (1 + μ aᵢ). With `bound`, each PSF is at its highest.
    """
    pixels, most = sky.pixels, out.track.shape[1]
    scratch, ln_moment, scaled = np.empty(NODES), np.empty(most + 1), np.empty(most + 1)
    mu_a, at, leaves = np.empty(most), np.empty(most), np.empty(most, np.int64)
    state, before, mix = np.empty((2, most + 1)), np.empty((most, most)), np.empty((most + 1, 2))
    for c in range(cells.order.size):
        order, row = cells.order[c], cells.row[c]
        direction, radius, count = centre(order, cells.nested[c]), RADIUS_RAD[order], 0
        acceptance = acceptance_at(sky.sources, direction)
        for k in range(sweep.track.size):
            i = sweep.track[k]
            chi2 = _chi2(tracks, i, direction, radius)
            if chi2 < CUTOFF_SIGMAS**2:
                psf = math.exp(-(chi2 if bound else _chi2(tracks, i, direction, 0.0)) / 2)
                spectrum = signal_pdf_at(sky.signal_pdf, tracks[i], direction) / acceptance
                mu_a[count] = tracks[i].scale * psf * spectrum
                out.track[c, count], leaves[count], at[count] = i, sweep.leaves[k], sweep.at[k]
                count += 1
        if count < fewest:
            continue
        distmu, distsigma = pixels.distmu[row], pixels.distsigma[row]
        _ln_moments(sky.sources, direction, distmu, distsigma, ln_moment[: count + 1], scratch)
        if ln_moment[count] == -math.inf:
            continue
        # This μ₀ makes the first and last scaled moments equal; by convexity none is larger.
        ln_mu0 = (ln_moment[count] - ln_moment[1]) / max(count - 1, 1)
        ln_first = ln_moment[1] - ln_mu0
        for k in range(count):
            mu_a[k] *= math.exp(ln_mu0)
        ln_norm = _sum_over_times(mu_a[:count], leaves, at, sweep.length, state, before, mix)
        value = 0.0
        for n in range(count + 1):
            scaled[n] = math.exp(ln_moment[n] - n * ln_mu0 - ln_first) if n >= fewest else 0.0
            value += scaled[n] * state[_SUMMED, n]
            if not bound:
                out.ln_coefficient[c, n] = math.log(state[_SUMMED, n]) + ln_norm - n * ln_mu0
            state[_SUMMED, n] = scaled[n]
        if value > 1e-300:
            ln_mass = math.log(pixels.density[row] * AREA_SR[order])
            out.ln_value[c] = math.log(value) + ln_norm + ln_first + ln_mass
        if value > 1e-300 and not bound:
            _memberships(mu_a[:count], leaves, state, before, mix, out.fraction[c])
            for k in range(count):
                out.fraction[c, k] /= value


@kernel
def fill_distances(
    sky: KernelSky, cells: Cells, ln_coefficient: Floats, ln_scale: Floats, by_node: Floats,
    mean_mpc: Floats, square_mpc2: Floats,
) -> None:  # fmt: skip
    """Spread each cell's polynomial over distance.

    `by_node[n, node]` gains the weight of μⁿ in units of exp(ln_scale[n]), before the mean over
    energy; each cell gets ⟨r⟩ and ⟨r²⟩ of its terms with a neutrino, after it.
    """
    pixels, scratch = sky.pixels, np.empty(NODES)
    for c in range(cells.order.size):
        order, row, most = cells.order[c], cells.row[c], ln_scale.size - 1
        while most > 0 and ln_coefficient[c, most] == -math.inf:
            most -= 1
        first, stride, count, first_mpc = distance_weights(
            sky.sources, centre(order, cells.nested[c]), pixels.distmu[row], pixels.distsigma[row],
            max(most, 1), scratch,
        )  # fmt: skip
        for n in range(most + 1):
            weight = math.exp(ln_coefficient[c, n] - ln_scale[n])
            for j in range(count):
                by_node[n, first + j * stride] += weight * scratch[j]
        growth = math.exp(stride * LN_R_STEP)
        ln_moment = math.log(next_moment(sky.sources, 0, first, stride, scratch[:count]))
        ln_largest, total, mean, square = -1e300, 0.0, 0.0, 0.0
        for n in range(1, most + 1):
            ln_moment += math.log(next_moment(sky.sources, n, first, stride, scratch[:count]))
            ln_term = ln_moment + ln_coefficient[c, n]
            kept = math.exp(min(ln_largest - ln_term, 0.0))
            ln_largest = max(ln_largest, ln_term)
            weight, r = math.exp(ln_term - ln_largest), first_mpc
            total, mean, square = total * kept + weight, mean * kept, square * kept
            for j in range(count):
                mean += weight * scratch[j] * r
                square += weight * scratch[j] * r * r
                r *= growth
        if total > 0:
            mean_mpc[c], square_mpc2[c] = mean / total, square / total
