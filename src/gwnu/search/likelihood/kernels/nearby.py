"""Finds the tracks that are near enough to a part of the sky, or to each other, to matter."""

import numpy as np

from gwnu.model.skymap import Ints
from gwnu.search.likelihood.kernels.compiled import inner, kernel
from gwnu.search.likelihood.kernels.healpix import RADIUS_RAD, Vector, centre, chord, dot, minus
from gwnu.search.likelihood.kernels.tracks import Tracks, direction_of

CUTOFF_SIGMAS = 7.0  # Beyond this many σ, a track's PSF is below 3e-11 of its peak.
_BLOCK_ORDER = 4  # the HEALPix order of the blocks of cells that share one search for nearby tracks


@inner
def chi2_to_disc(tracks: Tracks, i: int, direction: Vector, radius: float) -> float:
    """Return κψ², where ψ is the angle from track i to the nearest point of a disc.

    The disc has its centre at `direction`, and its radius in radians. The track's PSF at that point
    is exp(−κψ²/2) of its peak.
    """
    return tracks[i].kappa * max(chord(direction_of(tracks[i]), direction) - radius, 0.0) ** 2


@inner
def block_of(order: int, nested: int) -> int:
    """Return the index of the pixel of _BLOCK_ORDER that holds a cell, which is never coarser."""
    return nested >> 2 * (order - _BLOCK_ORDER)


@inner
def near_block(tracks: Tracks, indices: Ints, block: int, out: Ints) -> int:
    """Write the positions in `indices` of the tracks near a block to `out`; return their count.

    They include every track that is within the cutoff of any cell in the block.
    """
    direction, radius, count = centre(_BLOCK_ORDER, block), 2 * RADIUS_RAD[_BLOCK_ORDER], 0
    for k in range(indices.size):
        if chi2_to_disc(tracks, indices[k], direction, radius) < CUTOFF_SIGMAS**2:
            out[count] = k
            count += 1
    return count


@kernel
def close_pairs(tracks: Tracks) -> Ints:
    """Return the indices of the pairs of tracks whose PSFs overlap, shaped [pair, 2]."""
    pairs, count = np.empty((tracks.size * tracks.size // 2, 2), np.int64), 0
    for i in range(tracks.size):
        for j in range(i):
            offset = minus(direction_of(tracks[i]), direction_of(tracks[j]))
            if dot(offset, offset) < CUTOFF_SIGMAS**2 * (1 / tracks[i].kappa + 1 / tracks[j].kappa):
                pairs[count, 0], pairs[count, 1] = j, i
                count += 1
    return pairs[:count]
