"""⟨e^−μ (Π(1 + μ aᵢ) − 1)⟩: B_s on the GW's sky, and C on the sky of unseen sources."""

import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats
from gwnu.search.cells import integrate
from gwnu.search.kernels.multiplets import REACH_SIGMAS
from gwnu.search.kernels.overlap import Accuracy, overlaps
from gwnu.search.kernels.tracks import Tracks
from gwnu.search.sky import PreparedSky

FINE = Accuracy(side_sigmas=0.9, least_order=6, slight=0.04, neglect=2e-5)

_MISSES_BELOW = 0.1


class Signal(NamedTuple):
    ln_total: float
    alone: Floats  # what each track would give by itself
    membership: Floats


def signal(sky: PreparedSky, tracks: Tracks) -> Signal:
    """Lone tracks and lone pairs take the quick integral; only larger groups need cells."""
    dt_s = tracks["dt_s"]
    alone = overlaps(sky.kernel, 1, tracks, np.arange(tracks.size)[:, None].copy(), FINE)
    alone *= sky.scale * sky.times.weight(dt_s, dt_s)
    held, total, crowd = alone.copy(), float(alone.sum()), np.empty(0, int)
    if tracks.size > 1:
        shared = sky.times.weight(np.minimum.outer(dt_s, dt_s), np.maximum.outer(dt_s, dt_s))
        linked = _close(tracks) & (shared > 0)
        links = linked.sum(axis=1)
        in_pair = (links == 1) & (linked @ links == 1)
        crowd = np.flatnonzero((links > 0) & ~in_pair)
        pairs = np.ascontiguousarray(np.argwhere(np.triu(linked) & in_pair))
        if pairs.size:
            terms = overlaps(sky.kernel, 2, tracks, pairs, FINE) * sky.scale * shared[*pairs.T]
            held[pairs] += terms[:, None]
            total += float(terms.sum())
    ln_total = math.log(total) if total > 0 else -math.inf
    membership = held / total if total > 0 else held
    if crowd.size:
        rest = integrate(sky, tracks[crowd], 2, ln_total)
        if rest.ln_total > -math.inf:
            ln_few, ln_total = ln_total, float(np.logaddexp(ln_total, rest.ln_total))
            membership *= math.exp(ln_few - ln_total)
            membership[crowd] += rest.membership * math.exp(rest.ln_total - ln_total)
    return Signal(ln_total, alone, np.minimum(membership, 1))


def misses_map(sky: PreparedSky, tracks: Tracks, accuracy: Accuracy = FINE) -> np.ndarray:
    """Whether 4π ∫ P_gw PSF dΩ < 0.1: ten times less likely here than from an isotropic map."""
    each = np.arange(tracks.size)[:, None].copy()
    return 4 * np.pi * overlaps(sky.kernel, 0, tracks, each, accuracy) < _MISSES_BELOW


def _close(tracks: Tracks) -> np.ndarray:
    squared_chord = sum(np.subtract.outer(tracks[axis], tracks[axis]) ** 2 for axis in "xyz")
    variance = np.add.outer(1 / tracks["kappa"], 1 / tracks["kappa"])
    return (squared_chord < REACH_SIGMAS**2 * variance) & ~np.eye(tracks.size, dtype=bool)
