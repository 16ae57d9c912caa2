"""The full integrand on the map's own pixels, refined until they resolve the neutrinos."""

import math
from dataclasses import dataclass

import numpy as np

from gwnu.model.skymap import Floats, Ints
from gwnu.search.kernels.healpix import AREA_SR, SIDE_RAD
from gwnu.search.kernels.multiplets import Cells, Sweep, Terms, fill_terms, survey
from gwnu.search.kernels.tracks import Tracks
from gwnu.search.sky import PreparedSky

_SIDE_SIGMAS = 0.5  # the largest cell, in units of the σ of all the PSFs that reach it
_LEAST_ORDER = 6
_LN_NEGLECT = math.log(1e-7)  # a cell that cannot add this share is dropped


@dataclass(frozen=True, eq=False)
class Integrand:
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
) -> Integrand:
    """The terms with at least `fewest` neutrinos. Any tiny beside exp(`ln_known`) go."""
    sweeps = sky.times.sweeps(tracks["dt_s"])
    rows = np.flatnonzero(sky.weight)
    cells = Cells(sky.pixels.order[rows], sky.pixels.nested[rows], rows)
    resolved, most = [], fewest
    while True:
        count, kappa = np.zeros(cells.row.size, np.int64), np.zeros(cells.row.size)
        survey(tracks, cells, count, kappa)
        reached = count >= fewest
        fine = (SIDE_RAD[cells.order] ** 2 * kappa <= _SIDE_SIGMAS**2) & (
            cells.order >= _LEAST_ORDER
        )
        resolved.append(select(cells, reached & fine))
        most = max(most, count.max(initial=0))
        keep = reached & ~fine
        if not keep.any():
            break
        # A cell's centre says too little about a larger one for it to be dropped.
        if (judged := np.flatnonzero(keep & (cells.order >= _LEAST_ORDER))).size:
            some = select(cells, judged)
            ln_central = _sum(sky, tracks, sweeps, some, most, fewest, bound=False).ln_value
            filled = np.minimum(2 * np.pi / (kappa[judged] * AREA_SR[some.order]), 1)
            ln_known = max(ln_known, ln_sum(ln_central + np.log(filled)))
            ln_bound = _sum(sky, tracks, sweeps, some, most, fewest, bound=True).ln_value
            keep[judged] = ln_bound > ln_known + _LN_NEGLECT
        order, index, row = (np.repeat(column, 4) for column in select(cells, keep))
        cells = Cells(order + 1, 4 * index + np.arange(index.size) % 4, row)
    cells = Cells(*(np.concatenate(column) for column in zip(*resolved, strict=True)))
    return _sum(sky, tracks, sweeps, cells, most, fewest, bound=False)


def select(cells: Cells, which: Ints | np.ndarray) -> Cells:
    return Cells(*(column[which] for column in cells))


def _sum(
    sky: PreparedSky,
    tracks: Tracks,
    sweeps: list[Sweep],
    cells: Cells,
    most: int,
    fewest: int,
    *,
    bound: bool,
) -> Integrand:
    size, parts = cells.row.size, []
    for sweep in sweeps:
        part = Terms(
            np.full(size, -np.inf),
            np.zeros((size, most), np.int64),
            np.zeros((size, most)),
            np.full((size, most + 1), -np.inf),
        )
        fill_terms(sky.for_multiplets(int(most)), tracks, sweep, cells, fewest, bound, part)
        parts.append(part)
    ln_value, ln_coefficient = parts[0].ln_value, parts[0].ln_coefficient
    for part in parts[1:]:
        ln_value = np.logaddexp(ln_value, part.ln_value)
        ln_coefficient = np.logaddexp(ln_coefficient, part.ln_coefficient)
    ln_total, membership = ln_sum(ln_value), np.zeros(tracks.size)
    if ln_total > -math.inf:
        for part in parts:
            held = part.share * np.exp(part.ln_value - ln_total)[:, None]
            membership += np.bincount(part.track.ravel(), held.ravel(), tracks.size)
    ln_scale = math.log(sky.scale)
    return Integrand(cells, ln_value + ln_scale, ln_coefficient, ln_total + ln_scale, membership)
