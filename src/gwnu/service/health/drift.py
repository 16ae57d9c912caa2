"""Whether each stream of tracks is still like its model: in rate, altitude and energy."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc, pdtr, pdtrc

from gwnu.model.events import Sample
from gwnu.model.instrument_response import InstrumentResponse
from gwnu.model.skymap import Floats
from gwnu.observation.rates import tracks_in_normal_running
from gwnu.search.response.streams import TrackDetector
from gwnu.service.workers.base import Context

_RATE_SPAN_S = 3 * 3600.0
_CHANCE = 1e-4
# How far the rate may stray. A measured one is allowed for, so only a fault need be told.
_RATE_FACTOR = {False: 1.1, True: 1.5}
_BINS = 6
_FEWEST = 100
_MOST_MOVED = 0.1  # of the tracks, into other bins; the seasons move fewer


@dataclass(frozen=True)
class HistogramBin:
    low: float
    high: float
    stream: float  # the share of the last day's tracks
    model: float


@dataclass(frozen=True)
class DetectorHealth:
    name: str
    rate_hz: float | None  # None without a track stream, or too soon after the start
    expected_rate_hz: float
    rate_plausible: bool
    altitude_deg: list[HistogramBin]  # empty while there are too few tracks
    log10_energy_gev: list[HistogramBin]
    parted_in: list[str]  # "altitude", "energy"

    @property
    def like_model(self) -> bool:
        return not self.parted_in


def check_drift(
    context: Context, streams: list[TrackDetector], up_s: float
) -> Iterator[DetectorHealth]:
    """`up_s` is how long the daemon has run."""
    settings, span_s = context.settings, min(up_s, _RATE_SPAN_S)
    stop_s = context.clock.now() - settings.engine.grace_s
    counts = context.store.neutrinos.counts(stop_s - span_s, stop_s)
    for stream in streams:
        count, expected = counts[stream.name], stream.rate_hz * span_s
        known = Sample.TRACKS in settings.active_samples and expected >= 5
        factor = _RATE_FACTOR[settings.search.measure_rates]
        chance = min(pdtr(count, expected / factor), pdtrc(max(count - 1, 0), expected * factor))
        tracks = tracks_in_normal_running(
            context.engine.track_history.day_before(stream.name, stop_s // 60 * 60)
        )
        altitudes = [-stream.site.below_horizon_deg(n.time_s, n.ra_deg, n.dec_deg) for n in tracks]
        energies = [math.log10(n.energy_gev) for n in tracks if n.energy_gev]
        altitude, energy = (
            _compare(*each)
            for each in zip((altitudes, energies), _model(stream.response), strict=True)
        )
        yield DetectorHealth(
            stream.name,
            rate_hz=count / span_s if known else None,
            expected_rate_hz=stream.rate_hz,
            rate_plausible=bool(chance > _CHANCE) or not known,
            altitude_deg=altitude[0],
            log10_energy_gev=energy[0],
            parted_in=["altitude"] * altitude[1] + ["energy"] * energy[1],
        )


@functools.lru_cache(maxsize=16)
def _model(season: InstrumentResponse) -> list[tuple[Floats, Floats]]:
    """For altitude and energy, the edges of about equally filled bins, and their shares."""
    tables = []
    for values in (-season.below_horizon_deg, season.log10_energy):
        edges = np.unique(np.quantile(values, np.linspace(0, 1, _BINS + 1)))
        tables.append((edges, _shares(values, edges)))
    return tables


def _compare(values: list[float], model: tuple[Floats, Floats]) -> tuple[list[HistogramBin], bool]:
    """The bins, and whether the two have parted by more than chance and the seasons allow."""
    edges, expected = model
    if len(values) < _FEWEST or edges.size < 3:
        return [], False
    found = _shares(np.array(values), edges)
    chi2 = len(values) * np.sum((found - expected) ** 2 / np.maximum(expected, 1e-9))
    parted = (
        chdtrc(found.size - 1, chi2) < _CHANCE / 10
        and np.abs(found - expected).sum() / 2 > _MOST_MOVED
    )
    rows = zip(pairwise(edges.tolist()), found.tolist(), expected.tolist(), strict=True)
    return [HistogramBin(*ends, *shares) for ends, *shares in rows], bool(parted)


def _shares(values: Floats, edges: Floats) -> Floats:
    """The outer bins take all beyond them."""
    return np.bincount(edges[1:-1].searchsorted(values), minlength=edges.size - 1) / values.size
