"""Draws background neutrinos, alone or in close groups, where one map is sensitive to them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import MAX_ORDER, Floats, Ints, first_descendant
from gwnu.search.catalogue import CLASS_SIGMA_RAD, DEC_BANDS, POWERS, Catalogue
from gwnu.search.kernels.tracks import Tracks
from gwnu.search.sky import PreparedSky, centres

_RA_STEPS = 180
_RASTER_ORDER = 6
_POWER_SHARES = np.array([0.2, 0.25, 0.3, 0.25])


class Groups(NamedTuple):
    tracks: Tracks  # [group, member]
    rate: Floats  # how many groups in a window each stands for


class Proposal:
    """A mixture over POWERS of (an event's strength × the blurred map at its place)."""

    def __init__(self, catalogue: Catalogue, sky: PreparedSky) -> None:
        self._catalogue = catalogue
        tilt = np.exp(POWERS[:, None, None] * np.log(_blurred(sky)))  # [power, group, RA step]
        summed = (tilt * catalogue.group_weight[:, :, None]).reshape(POWERS.size, -1).cumsum(axis=1)
        self._cumulative = summed / summed[:, -1:]
        self._tilt = tilt
        self._norm = catalogue.tracks.size * _RA_STEPS / summed[:, -1]

    def draw(self, size: int, count: int, rng: np.random.Generator) -> Groups:
        """`count` groups of `size` neutrinos each."""
        catalogue = self._catalogue
        counts = np.diff(np.rint(np.append(0, _POWER_SHARES.cumsum()) * count).astype(int))
        anchors, anchor_ra = self._draw_anchors(counts, rng)
        partners = [catalogue.draw_partners(anchors, rng) for _ in range(size - 1)]
        events = np.stack([anchors, *(event for event, _ in partners)])
        ra = np.stack([anchor_ra, *(anchor_ra + offset for _, offset in partners)]) % (2 * np.pi)
        # Any member could have been the anchor, with the others drawn in any order.
        density = np.zeros(count)
        for a in range(size):
            term = self._anchor_density(counts, events[a], ra[a]) * math.factorial(size - 1)
            for b in set(range(size)) - {a}:
                term *= catalogue.partner_density(events[a], events[b], ra[b] - ra[a])
            density += term
        return Groups(catalogue.place(events.T.copy(), ra.T), catalogue.per_window**size / density)

    def _draw_anchors(self, counts: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        events, ra = [], []
        for power, count in enumerate(counts):
            strata = (np.arange(count) + rng.random(count)) / count
            cell = np.searchsorted(self._cumulative[power], strata, side="right")
            events.append(self._catalogue.draw_in_groups(power, cell // _RA_STEPS, rng))
            ra.append((cell % _RA_STEPS + rng.random(count)) * (2 * np.pi / _RA_STEPS))
        return np.concatenate(events), np.concatenate(ra)

    def _anchor_density(self, counts: Ints, events: Ints, ra: Floats) -> Floats:
        """Draws expected here, relative to one plain draw."""
        step = np.minimum(ra * (_RA_STEPS / (2 * np.pi)), _RA_STEPS - 1).astype(int)
        tilt = self._tilt[:, self._catalogue.group[events], step]
        return np.sum((counts * self._norm)[:, None] * tilt * self._catalogue.weight[:, events], 0)


@functools.cache
def _grid() -> tuple[Ints, Floats, Floats]:
    """Each raster pixel's place on the grid, and each class's blur along the grid's two axes."""
    index = np.arange(12 << 2 * _RASTER_ORDER)
    x, y, z = centres(np.full_like(index, _RASTER_ORDER), index).T
    band = ((np.arcsin(z) / np.pi + 0.5) * DEC_BANDS).astype(int)
    step = (np.arctan2(y, x) / (2 * np.pi) % 1 * _RA_STEPS).astype(int) % _RA_STEPS
    dec = np.pi * ((np.arange(DEC_BANDS) + 0.5) / DEC_BANDS - 0.5)
    ra = 2 * np.pi * np.fft.fftfreq(_RA_STEPS)
    variance = (CLASS_SIGMA_RAD**2 + math.radians(1.2) ** 2)[:, None, None]
    along_dec = np.exp(-((dec[:, None] - dec) ** 2) / (2 * variance)) / variance
    along_ra = np.exp(-((np.cos(dec)[:, None] * ra) ** 2) / (2 * variance))
    return band * _RA_STEPS + step, along_dec, np.fft.rfft(along_ra).real


def _blurred(sky: PreparedSky) -> Floats:
    """Roughly what a neutrino of each class is worth at each place, as [group, RA step]."""
    place, along_dec, along_ra = _grid()
    mass = sky.pixel_moments(1) + sky.pixel_moments(2)
    starts = np.append(first_descendant(sky.pixels.order, sky.pixels.nested), 12 << 2 * MAX_ORDER)
    edges = first_descendant(np.array(_RASTER_ORDER), np.arange(place.size + 1))
    raster = np.diff(np.interp(edges, starts, np.append(0, mass.cumsum())))
    grid = np.bincount(place, raster, DEC_BANDS * _RA_STEPS).reshape(DEC_BANDS, _RA_STEPS)
    blurred = np.fft.irfft(np.fft.rfft(np.einsum("cij,jk->cik", along_dec, grid)) * along_ra)
    return np.maximum(blurred / max(blurred.max(), 1e-300), 1e-9).reshape(-1, _RA_STEPS)
