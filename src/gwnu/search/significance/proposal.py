"""Draws background neutrinos, alone or in close groups, where one map is sensitive to them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import MAX_ORDER, Floats, Ints, first_descendant
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.sky import PreparedSky, centres
from gwnu.search.significance.background_pool import (
    CLASS_SIGMA_RAD,
    POWERS,
    ZENITH_BANDS,
    EventPool,
)

_AZIMUTHS = 180
_RASTER_ORDER = 6
_POWER_SHARES = np.array([0.2, 0.25, 0.3, 0.25])


class ProposedGroups(NamedTuple):
    tracks: Tracks  # [group, member]
    rate: Floats  # how many groups in a window each stands for


class Proposal:
    """A mixture over POWERS of (an event's strength × the blurred map at its place)."""

    def __init__(self, pool: EventPool, sky: PreparedSky) -> None:
        self._pool, self._frames = pool, sky.kernel.sources.frames
        tilt = np.exp(POWERS[:, None, None] * np.log(_blurred(sky)))  # [power, group, azimuth step]
        summed = (tilt * pool.group_weight[:, :, None]).reshape(POWERS.size, -1).cumsum(axis=1)
        self._cumulative = summed / summed[:, -1:]
        self._tilt = tilt
        self._norm = pool.tracks.size * _AZIMUTHS / summed[:, -1]

    def draw(self, size: int, count: int, rng: np.random.Generator) -> ProposedGroups:
        """`count` groups of `size` neutrinos each."""
        pool = self._pool
        counts = np.diff(np.rint(np.append(0, _POWER_SHARES.cumsum()) * count).astype(int))
        events, azimuth = np.empty((size, count), int), np.empty((size, count))
        events[0], azimuth[0] = self._draw_anchors(counts, rng)
        tracks = [pool.place(events[0], azimuth[0], self._frames)]
        boxes = [pool.surroundings(tracks[0], self._frames)] if size > 1 else []
        for b in range(1, size):
            events[b], azimuth[b] = pool.draw_partners(boxes[0], rng)
            tracks.append(pool.place(events[b], azimuth[b], self._frames))
            boxes.append(pool.surroundings(tracks[b], self._frames))
        # Any member could have been the anchor, with the others drawn in any order.
        density = np.zeros(count)
        for a in range(size):
            term = self._anchor_density(counts, events[a], azimuth[a]) * math.factorial(size - 1)
            for b in set(range(size)) - {a}:
                term *= pool.partner_density(boxes[a], events[b], azimuth[b])
            density += term
        return ProposedGroups(np.stack(tracks, axis=1), pool.per_window**size / density)

    def _draw_anchors(self, counts: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        events, azimuth = [], []
        for power, count in enumerate(counts):
            strata = (np.arange(count) + rng.random(count)) / count
            cell = np.searchsorted(self._cumulative[power], strata, side="right")
            events.append(self._pool.draw_in_groups(power, cell // _AZIMUTHS, rng))
            azimuth.append((cell % _AZIMUTHS + rng.random(count)) * (2 * np.pi / _AZIMUTHS))
        return np.concatenate(events), np.concatenate(azimuth)

    def _anchor_density(self, counts: Ints, events: Ints, azimuth: Floats) -> Floats:
        """Draws expected here, relative to one plain draw."""
        step = np.minimum(azimuth * (_AZIMUTHS / (2 * np.pi)), _AZIMUTHS - 1).astype(int)
        tilt = self._tilt[:, self._pool.group[events], step]
        return np.sum((counts * self._norm)[:, None] * tilt * self._pool.weight[:, events], 0)


@functools.cache
def _raster() -> Floats:
    index = np.arange(12 << 2 * _RASTER_ORDER)
    return centres(np.full_like(index, _RASTER_ORDER), index)


@functools.lru_cache(maxsize=8)
def _places(frame: bytes) -> Ints:
    """Each raster pixel's place on the grid of a detector with this frame."""
    x, y, z = np.einsum("ij,pj->ip", np.frombuffer(frame).reshape(3, 3), _raster())
    band = ((np.arcsin(z.clip(-1, 1 - 1e-9)) / np.pi + 0.5) * ZENITH_BANDS).astype(int)
    return (
        band * _AZIMUTHS + (np.arctan2(y, x) / (2 * np.pi) % 1 * _AZIMUTHS).astype(int) % _AZIMUTHS
    )


@functools.cache
def _blurs() -> tuple[Floats, Floats]:
    """Each class's blur along the grid's two axes."""
    depression = np.pi * ((np.arange(ZENITH_BANDS) + 0.5) / ZENITH_BANDS - 0.5)
    azimuth = 2 * np.pi * np.fft.fftfreq(_AZIMUTHS)
    variance = (CLASS_SIGMA_RAD**2 + math.radians(1.2) ** 2)[:, None, None]
    down = np.exp(-((depression[:, None] - depression) ** 2) / (2 * variance)) / variance
    around = np.exp(-((np.cos(depression)[:, None] * azimuth) ** 2) / (2 * variance))
    return down, np.fft.rfft(around).real


def _blurred(sky: PreparedSky) -> Floats:
    """Roughly what a neutrino of each kind is worth at each place, as [group, azimuth step]."""
    down, around = _blurs()
    mass = sky.pixel_moments(1) + sky.pixel_moments(2)
    starts = np.append(first_descendant(sky.pixels.order, sky.pixels.nested), 12 << 2 * MAX_ORDER)
    edges = first_descendant(np.array(_RASTER_ORDER), np.arange(len(_raster()) + 1))
    raster, parts = np.diff(np.interp(edges, starts, np.append(0, mass.cumsum()))), []
    for frame in sky.kernel.sources.frames:
        grid = np.bincount(_places(frame.tobytes()), raster, ZENITH_BANDS * _AZIMUTHS)
        grid = np.einsum("cij,jk->cik", down, grid.reshape(ZENITH_BANDS, _AZIMUTHS))
        parts.append(np.fft.irfft(np.fft.rfft(grid) * around))
    blurred = np.concatenate(parts)
    return np.maximum(blurred / max(blurred.max(), 1e-300), 1e-9).reshape(-1, _AZIMUTHS)
