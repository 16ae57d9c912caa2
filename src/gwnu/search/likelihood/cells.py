"""The full integrand on the map's own pixels, refined until they resolve the neutrinos."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gwnu.model.skymap import AREA_SR, Floats, Ints
from gwnu.search.likelihood.kernels.healpix import SIDE_RAD
from gwnu.search.likelihood.kernels.multiplets import (
    Cells,
    Sweep,
    Terms,
    count_within_cutoff,
    fill_terms,
    ln_products,
)
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.sky import PreparedSky

_SIDE_SIGMAS = 0.5  # the largest cell, in units of the σ of all the PSFs that reach it
_LEAST_ORDER = 6
_CROWD = 16  # with more tracks than this a cell is dear, and their product finer than any map
_SAMPLE = 24
_LN_NEGLECT = math.log(1e-7)  # a cell that cannot add this share is dropped


@dataclass(frozen=True, eq=False)
class CellIntegrand:
    """⟨e^−μ Π(1 + μ aᵢ)⟩ by cell, less its terms with too few neutrinos."""

    cells: Cells
    ln_value: Floats
    ln_coefficient: Floats  # [cell, n]: of μⁿ, summed over source times
    ln_total: float
    membership: Floats  # each track's share of the total


def ln_sum(values: Floats) -> float:
    """ln Σ exp(values)."""
    top = values.max(initial=-math.inf)
    return float(top + np.log(np.exp(values - top).sum())) if top > -math.inf else -math.inf


def integrate(
    sky: PreparedSky, tracks: Tracks, fewest: int, ln_known: float = -math.inf
) -> CellIntegrand:
    """The terms with at least `fewest` neutrinos. Any tiny beside exp(`ln_known`) go."""
    total = partial(_sum, sky, tracks, sky.times.sweeps(tracks["dt_s"]), fewest)
    rows = np.flatnonzero(sky.weight)
    cells = Cells(sky.pixels.order[rows], sky.pixels.nested[rows], rows)
    resolved, most = [], fewest
    while True:
        count, kappa = np.zeros(cells.row.size, np.int64), np.zeros(cells.row.size)
        count_within_cutoff(tracks, cells, count, kappa)
        most, keep = max(most, int(count.max(initial=0))), count >= fewest
        # A large cell's centre says too little about the rest for it to be judged.
        small = cells.order >= _LEAST_ORDER
        sigmas = SIDE_RAD[cells.order] * np.sqrt(kappa)
        fine = small & (sigmas <= np.where(count > _CROWD, 1.5, 1) * _SIDE_SIGMAS)
        for doubtful, rough in ((small & (count > _CROWD), True), (small & ~fine, False)):
            if (judged := np.flatnonzero(keep & doubtful)).size:
                some = select(cells, judged)
                ln_bound = _ln_cap(sky, tracks, some) if rough else total(some, most, True).ln_value
                # The likeliest cells hold at least their central value over one PSF's area.
                best = judged[np.argsort(ln_bound)[-_SAMPLE:]]
                filled = np.minimum(2 * np.pi / sigmas[best] ** 2, 1)
                ln_central = total(select(cells, best), most, False).ln_value
                ln_known = max(ln_known, ln_sum(ln_central + np.log(filled)))
                keep[judged] = ln_bound > ln_known + _LN_NEGLECT
        resolved.append(select(cells, keep & fine))
        if not (coarse := keep & ~fine).any():
            break
        order, index, row = (np.repeat(column, 4) for column in select(cells, coarse))
        cells = Cells(order + 1, 4 * index + np.arange(index.size) % 4, row)
    cells = Cells(*(np.concatenate(column) for column in zip(*resolved, strict=True)))
    return total(cells, most, False)


def _ln_cap(sky: PreparedSky, tracks: Tracks, cells: Cells) -> Floats:
    """A bound that needs no moments: ⟨μⁿ e^−μ⟩ is below (n − 1)! at any distance."""
    share = AREA_SR[cells.order] / AREA_SR[sky.pixels.order[cells.row]]
    weight = sky.weight[cells.row] * share * sky.scale * sky.times.total
    return np.log(10 * weight) + ln_products(sky.kernel, tracks, cells)


def select(cells: Cells, which: Ints | np.ndarray) -> Cells:
    return Cells(*(column[which] for column in cells))


def _sum(
    sky: PreparedSky,
    tracks: Tracks,
    sweeps: list[Sweep],
    fewest: int,
    cells: Cells,
    most: int,
    bound: bool,
) -> CellIntegrand:
    size, parts = cells.row.size, []
    for sweep in sweeps:
        part = Terms(
            np.full(size, -np.inf),
            np.zeros((size, most), np.int64),
            np.zeros((size, most)),
            np.full((size, most + 1), -np.inf),
        )
        fill_terms(sky.for_multiplets(most), tracks, sweep, cells, fewest, bound, part)
        parts.append(part)
    ln_value, ln_coefficient = parts[0].ln_value, parts[0].ln_coefficient
    for part in parts[1:]:
        ln_value = np.logaddexp(ln_value, part.ln_value)
        ln_coefficient = np.logaddexp(ln_coefficient, part.ln_coefficient)
    ln_total, membership = ln_sum(ln_value), np.zeros(tracks.size)
    if ln_total > -math.inf and not bound:
        for part in parts:
            held = part.fraction * np.exp(part.ln_value - ln_total)[:, None]
            membership += np.bincount(part.track.ravel(), held.ravel(), tracks.size)
    ln_scale = math.log(sky.scale)
    return CellIntegrand(
        cells, ln_value + ln_scale, ln_coefficient, ln_total + ln_scale, membership
    )
