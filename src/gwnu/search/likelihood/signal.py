"""⟨e^−μ (Π(1 + μ aᵢ) − 1)⟩: B_s on the GW's sky, and C on the sky of unseen sources."""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints
from gwnu.search.likelihood.cells import CellIntegrand, integrate
from gwnu.search.likelihood.kernels.multiplets import close_pairs
from gwnu.search.likelihood.kernels.overlap import Accuracy, overlaps
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.sky import PreparedSky

FINE = Accuracy(side_sigmas=0.9, least_order=6, coarse_below=0.04, drop_below=2e-5)
# Where a view has an edge, all the signal may lie in the far tail of a PSF.
_FINER = Accuracy(side_sigmas=0.45, least_order=7, coarse_below=4e-4, drop_below=2e-7)

_MISSES_BELOW = 0.1
_NEGLECT = 1e-6
_LN_ALL_BUT = math.log(1e-4)


class Multiplet(NamedTuple):
    """Tracks whose terms of two or more are all but the whole, and so give their joint map too."""

    tracks: list[int]
    integrand: CellIntegrand


class SignalTerm(NamedTuple):
    ln_total: float
    alone: Floats  # what each track would give by itself
    membership: Floats
    group: Multiplet | None = None


def signal(sky: PreparedSky, tracks: Tracks) -> SignalTerm:
    """Lone tracks and lone pairs take the quick integral; only larger groups need cells."""
    dt_s, accuracy = tracks["dt_s"], _FINER if sky.network.least_scale else FINE
    alone = overlaps(sky.kernel, 1, tracks, np.arange(tracks.size)[:, None].copy(), accuracy)
    alone *= sky.scale * sky.times.weight(dt_s, dt_s)
    held, total, crowd = alone.copy(), float(alone.sum()), np.empty(0, int)
    if tracks.size > 1 and (pairs := _links(sky, tracks, alone)).size:
        links = np.bincount(pairs.ravel())
        lone = (links[pairs] == 1).all(axis=1)
        crowd, pairs = np.unique(pairs[~lone]), pairs[lone]
        terms = overlaps(sky.kernel, 2, tracks, pairs, accuracy) * sky.scale
        terms *= sky.times.weight(dt_s[pairs].min(axis=1), dt_s[pairs].max(axis=1))
        held[pairs] += terms[:, None]
        total += float(terms.sum())
    ln_total = math.log(total) if total > 0 else -math.inf
    membership = held / total if total > 0 else held
    group = None
    if crowd.size and (rest := integrate(sky, tracks[crowd], 2, ln_total)).ln_total > -math.inf:
        ln_few, ln_total = ln_total, float(np.logaddexp(ln_total, rest.ln_total))
        membership *= math.exp(ln_few - ln_total)
        membership[crowd] += rest.membership * math.exp(rest.ln_total - ln_total)
        group = Multiplet(crowd.tolist(), rest) if ln_few < ln_total + _LN_ALL_BUT else None
    return SignalTerm(ln_total, alone, np.minimum(membership, 1), group)


def misses_map(sky: PreparedSky, tracks: Tracks, accuracy: Accuracy = FINE) -> np.ndarray:
    """Whether 4π ∫ P_gw PSF dΩ < 0.1: ten times less likely here than from an isotropic map."""
    each = np.arange(tracks.size)[:, None].copy()
    return 4 * np.pi * overlaps(sky.kernel, 0, tracks, each, accuracy) < _MISSES_BELOW


def _links(sky: PreparedSky, tracks: Tracks, alone: Floats) -> Ints:
    """The pairs that can share a source, less tracks too far off the map for any help to matter."""
    pairs = close_pairs(tracks)
    if not pairs.size:
        return pairs
    both = tracks[pairs]
    pairs = pairs[sky.times.weight(both["dt_s"].min(axis=1), both["dt_s"].max(axis=1)) > 0]
    both, partners = tracks[pairs], np.bincount(pairs.ravel(), minlength=tracks.size)
    # A partner multiplies a track's term by 1 + μa at most, and μ is hardly above their number.
    by_row, row = sky.network.most_by_row, both["row"].astype(int)
    apart2 = sum(np.diff(both[axis]) ** 2 for axis in "xyz")
    overlap = np.exp(-apart2 / (2 * np.sum(both["kappa"] ** -0.5, axis=1, keepdims=True) ** 2))
    most_a = both["scale"] * np.maximum(by_row[row], by_row[row + 1]) * overlap
    ln_gains = np.log1p((partners[pairs] + 1) * most_a[:, ::-1])
    ln_gain = np.bincount(pairs.ravel(), ln_gains.ravel(), tracks.size)
    matters = alone > _NEGLECT * alone.sum() * np.exp(-ln_gain)
    return pairs[matters[pairs].all(axis=1)]
