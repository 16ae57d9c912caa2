"""The likelihood ⟨e^−μ Πᵢ (1 + μ aᵢ)⟩ on sky cells, for any number of neutrinos.

Here μ is the number of neutrinos expected from the source, and aᵢ is the signal-over-background
ratio of track i (tracks.py). The product is a polynomial in μ, so its mean is a sum over the
moments Mₙ = ⟨μⁿ e^−μ⟩ (moments.py). The terms with at least one neutrino make up the signal
likelihood B_s. The integral over the source time is summed exactly.

To avoid overflow, every factor is normalised to (q + p μ/μ₀) with p + q = 1, where μ₀ is a typical
μ. The coefficients then stay between 0 and 1, and the size of the result is kept separately, as a
logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import AREA_SR, Floats, Ints
from gwnu.search.likelihood.kernels.compiled import inner, kernel
from gwnu.search.likelihood.kernels.healpix import RADIUS_RAD, Vector, centre
from gwnu.search.likelihood.kernels.moments import (
    LN_R_STEP,
    NODES,
    SourceModel,
    acceptance_at,
    distance_weights,
    next_moment,
)
from gwnu.search.likelihood.kernels.nearby import CUTOFF_SIGMAS, block_of, chi2_to_disc, near_block
from gwnu.search.likelihood.kernels.overlap import KernelSky
from gwnu.search.likelihood.kernels.tracks import Tracks, signal_pdf_at

# The rows of `state`, each a polynomial in μ. A track that enters the neutrino window multiplies
# the first, and a track that leaves it multiplies the second.
_ENTERED, _SUMMED = 0, 1


class Cells(NamedTuple):
    """HEALPix cells, each of which is a pixel of the map or a part of one."""

    order: Ints
    nested: Ints
    row: Ints  # the row in Pixels of the map's pixel that contains the cell


class Sweep(NamedTuple):
    """A span of source times, so short that no track both enters and leaves the window in it.

    As the source time advances, the neutrino window slides over the tracks. A track that is in the
    window at the start of the span leaves it, at the end of the span if not before. Any other track
    enters it. The arrays list the tracks in the order of these changes.
    """

    track: Ints  # an index into the tracks
    leaves: Ints  # 1 if the track leaves the window, and 0 if it enters
    at: Floats  # the weight of the source times before the change
    length: float  # the weight of all the source times in the span


class Terms(NamedTuple):
    """The output of `fill_terms`. A cell lists only the tracks within CUTOFF_SIGMAS of it."""

    ln_value: Floats  # [cell]: ln of the cell's contribution to B_s
    track: Ints  # [cell, slot]: an index into the tracks
    fraction: Floats  # [cell, slot]: the fraction of the value from terms with that track
    ln_coefficient: Floats  # [cell, n]: ln of the coefficient of μⁿ


@kernel
def count_within_cutoff(tracks: Tracks, cells: Cells, count: Ints, kappa: Floats) -> None:
    """Count the tracks within the cutoff of each cell into `count`, and sum their κ in `kappa`."""
    every, near = np.arange(tracks.size), np.empty(tracks.size, np.int64)
    block, near_count = -1, 0
    for c in range(cells.order.size):
        if block_of(cells.order[c], cells.nested[c]) != block:
            block = block_of(cells.order[c], cells.nested[c])
            near_count = near_block(tracks, every, block, near)
        direction, radius = centre(cells.order[c], cells.nested[c]), RADIUS_RAD[cells.order[c]]
        for j in range(near_count):
            i = near[j]
            if chi2_to_disc(tracks, i, direction, radius) < CUTOFF_SIGMAS**2:
                count[c] += 1
                kappa[c] += tracks[i].kappa


@kernel
def ln_products(sky: KernelSky, tracks: Tracks, cells: Cells) -> Floats:
    """Return an upper bound on ln Πᵢ (1 + μ aᵢ) in each cell, at μ = N/e for N tracks.

    That μ is chosen so that μⁿ stands in for (n − 1)!, which bounds the moment ⟨μⁿ e^−μ⟩.
    """
    out, mu = np.zeros(cells.order.size), tracks.size / math.e
    for c in range(cells.order.size):
        direction, radius = centre(cells.order[c], cells.nested[c]), RADIUS_RAD[cells.order[c]]
        acceptance = acceptance_at(sky.sources, direction)
        for i in range(tracks.size):
            chi2 = chi2_to_disc(tracks, i, direction, radius)
            if chi2 < CUTOFF_SIGMAS**2:
                relative_pdf = signal_pdf_at(sky.signal_pdf, tracks[i], direction) / acceptance
                out[c] += math.log(1 + mu * tracks[i].scale * relative_pdf * math.exp(-chi2 / 2))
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
    """Set out[n] = ln Mₙ in one direction, for a GW map whose probability per sr is 1."""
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
    """Write ∫ Πᵢ (1 + μ aᵢ(t)) dt into state[_SUMMED], and return ln of its normalisation.

    The integral is over the source time t, and is stored as coefficients of the powers of μ/μ₀.
    `mu_a` holds μ₀ aᵢ of each track; `leaves`, `at` and `length` are as in Sweep.

    state[_ENTERED] is the product over the tracks that have entered the window. A track that leaves
    was in the window at every earlier time, so it multiplies the whole sum so far. This is Horner's
    rule, and needs no division of polynomials.

    For `_memberships`, before[k] records the polynomial that track k multiplied, and mix[k] the
    weights with which the two polynomials were added just before that.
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
            polynomial, q = leaves[k], 1 / (1 + mu_a[k])
            for n in range(k + 1):
                before[k, n] = state[polynomial, n]
            state[polynomial, 0] *= q
            for n in range(k + 1):
                state[polynomial, n + 1] = q * (state[polynomial, n + 1] + mu_a[k] * before[k, n])
            if polynomial:
                ln_sum -= math.log(q)
            else:
                ln_product -= math.log(q)
    return ln_sum


@inner
def _memberships(
    mu_a: Floats, leaves: Ints, state: Floats, before: Floats, mix: Floats, out: Floats
) -> None:
    """Set out[i] = aᵢ ∂B_s/∂aᵢ, the sum of the terms that contain track i.

    This runs `_sum_over_times` backwards (reverse-mode differentiation). On entry, state[_SUMMED]
    must hold the scaled moments.
    """
    count = mu_a.size
    for n in range(count + 1):
        state[_ENTERED, n] = 0.0
    for k in range(count, -1, -1):
        if k < count:
            polynomial, q, derivative = leaves[k], 1 / (1 + mu_a[k]), 0.0
            for n in range(k + 1):
                derivative += state[polynomial, n + 1] * before[k, n]
            out[k] = derivative * q * mu_a[k]
            for n in range(k + 1):
                state[polynomial, n] = q * (
                    state[polynomial, n] + mu_a[k] * state[polynomial, n + 1]
                )
        for n in range(k + 1):
            state[_ENTERED, n] += mix[k, _ENTERED] * state[_SUMMED, n]
            state[_SUMMED, n] *= mix[k, _SUMMED]


@kernel
def fill_terms(
    sky: KernelSky,
    tracks: Tracks,
    sweep: Sweep,
    cells: Cells,
    min_neutrinos: int,
    upper_bound: bool,
    out: Terms,
) -> None:
    """Write each cell's contribution to B_s into `out`: Σₙ eₙ(a) Mₙ dΩ, for n ≥ `min_neutrinos`.

    eₙ is the coefficient of μⁿ in Πᵢ (1 + μ aᵢ), summed over the source times of `sweep`. With
    `upper_bound`, each PSF takes its highest value in the cell, and the coefficients and fractions
    are not computed.
    """
    pixels, max_tracks = sky.pixels, out.track.shape[1]
    scratch, ln_moment, scaled = np.empty(NODES), np.empty(max_tracks + 1), np.empty(max_tracks + 1)
    mu_a, at, leaves = np.empty(max_tracks), np.empty(max_tracks), np.empty(max_tracks, np.int64)
    state, before, mix = (
        np.empty((2, max_tracks + 1)),
        np.empty((max_tracks, max_tracks)),
        np.empty((max_tracks + 1, 2)),
    )
    near, block, near_count = np.empty(sweep.track.size, np.int64), -1, 0
    for c in range(cells.order.size):
        if block_of(cells.order[c], cells.nested[c]) != block:
            block = block_of(cells.order[c], cells.nested[c])
            near_count = near_block(tracks, sweep.track, block, near)
        order, row = cells.order[c], cells.row[c]
        direction, radius, count = centre(order, cells.nested[c]), RADIUS_RAD[order], 0
        acceptance = acceptance_at(sky.sources, direction)
        for j in range(near_count):
            k = near[j]
            i = sweep.track[k]
            chi2 = chi2_to_disc(tracks, i, direction, radius)
            if chi2 < CUTOFF_SIGMAS**2:
                chi2 = chi2 if upper_bound else chi2_to_disc(tracks, i, direction, 0.0)
                psf = math.exp(-chi2 / 2)
                relative_pdf = signal_pdf_at(sky.signal_pdf, tracks[i], direction) / acceptance
                mu_a[count] = tracks[i].scale * psf * relative_pdf
                out.track[c, count], leaves[count], at[count] = i, sweep.leaves[k], sweep.at[k]
                count += 1
        if count < min_neutrinos:
            continue
        distmu, distsigma = pixels.distmu[row], pixels.distsigma[row]
        _ln_moments(sky.sources, direction, distmu, distsigma, ln_moment[: count + 1], scratch)
        if ln_moment[count] == -math.inf:
            continue
        # This μ₀ makes the first and last scaled moments equal; by convexity none is larger.
        ln_mu0 = (ln_moment[count] - ln_moment[1]) / max(count - 1, 1)
        ln_first = ln_moment[1] - ln_mu0
        mu_a[:count] *= math.exp(ln_mu0)
        ln_norm = _sum_over_times(mu_a[:count], leaves, at, sweep.length, state, before, mix)
        value = 0.0
        for n in range(count + 1):
            scaled[n] = (
                math.exp(ln_moment[n] - n * ln_mu0 - ln_first) if n >= min_neutrinos else 0.0
            )
            value += scaled[n] * state[_SUMMED, n]
            if not upper_bound:
                out.ln_coefficient[c, n] = math.log(state[_SUMMED, n]) + ln_norm - n * ln_mu0
            state[_SUMMED, n] = scaled[n]
        if value > 1e-300:
            ln_mass = math.log(pixels.density[row] * AREA_SR[order])
            out.ln_value[c] = math.log(value) + ln_norm + ln_first + ln_mass
        if value > 1e-300 and not upper_bound:
            _memberships(mu_a[:count], leaves, state, before, mix, out.fraction[c])
            for k in range(count):
                out.fraction[c, k] /= value


@kernel
def fill_distances(
    sky: KernelSky, cells: Cells, ln_coefficient: Floats, ln_scale: Floats, by_node: Floats,
    mean_mpc: Floats, square_mpc2: Floats,
) -> None:  # fmt: skip
    """Distribute each cell's polynomial in μ over the nodes of the distance grid.

    `ln_coefficient` is shaped [cell, n]. The weight of μⁿ e^−μ at each node, before the mean over
    neutrino energy, is added to `by_node[n, node]` in units of exp(ln_scale[n]). `mean_mpc` and
    `square_mpc2` receive each cell's ⟨r⟩ and ⟨r²⟩, from its terms with at least one neutrino and
    after the mean over energy.
    """
    pixels, scratch = sky.pixels, np.empty(NODES)
    for c in range(cells.order.size):
        order, row, max_n = cells.order[c], cells.row[c], ln_scale.size - 1
        while max_n > 0 and ln_coefficient[c, max_n] == -math.inf:
            max_n -= 1
        first, stride, count, first_mpc = distance_weights(
            sky.sources, centre(order, cells.nested[c]), pixels.distmu[row], pixels.distsigma[row],
            max(max_n, 1), scratch,
        )  # fmt: skip
        for n in range(max_n + 1):
            weight = math.exp(ln_coefficient[c, n] - ln_scale[n])
            for j in range(count):
                by_node[n, first + j * stride] += weight * scratch[j]
        growth = math.exp(stride * LN_R_STEP)
        ln_moment = math.log(next_moment(sky.sources, 0, first, stride, scratch[:count]))
        ln_largest, total, mean, square = -1e300, 0.0, 0.0, 0.0
        for n in range(1, max_n + 1):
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
