"""Made-up neutrinos: background like a recorded season's, and signal as the search models it."""

import math
from collections.abc import Sequence

import healpy
import numpy as np

from gwnu.model.events import Neutrino
from gwnu.model.instrument_response import band_of
from gwnu.model.site import POLE, Site
from gwnu.model.skymap import Floats
from gwnu.search.response.streams import TrackDetector
from gwnu.simulate.skymaps import tangents, unit_vector


def background(
    stream: TrackDetector, start_s: float, stop_s: float, rate_hz: float, rng: np.random.Generator
) -> list[Neutrino]:
    """Recorded events at random times and azimuths, in order of time."""
    season, neutrinos = stream.response, []
    times = np.sort(rng.uniform(start_s, stop_s, rng.poisson(rate_hz * (stop_s - start_s))))
    for time_s, i in zip(times, rng.integers(season.sigma_deg.size, size=times.size), strict=True):
        name, time_s = f"sim-{rng.integers(2**48):012x}", round(float(time_s), 6)
        place = _on_sky(
            stream.site, time_s, rng.uniform(0, 360), float(season.below_horizon_deg[i])
        )
        measured = float(season.sigma_deg[i]), float(10 ** season.log10_energy[i])
        neutrinos.append(Neutrino(name, time_s, *place, *measured, detector=stream.name))
    return neutrinos


def _on_sky(
    site: Site, time_s: float, azimuth_deg: float, below_horizon_deg: float
) -> tuple[float, float]:
    """Right ascension and declination (deg)."""
    if site == POLE:
        return azimuth_deg, below_horizon_deg
    x, y, z = unit_vector(azimuth_deg, below_horizon_deg) @ site.frame(time_s)
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))


def scatter(direction: Floats, sigma_deg: float, rng: np.random.Generator) -> tuple[float, float]:
    """Right ascension and declination (deg) drawn from the point-spread function."""
    variance = math.radians(sigma_deg) ** 2
    cos_psi = 1 + variance * math.log1p(rng.random() * math.expm1(-2 / variance))
    east, north = tangents(direction)
    turn = rng.uniform(0, 2 * math.pi)
    aside = math.cos(turn) * east + math.sin(turn) * north
    vector = cos_psi * direction + math.sqrt(max(1 - cos_psi**2, 0)) * aside
    ra_deg, dec_deg = healpy.vec2ang(vector, lonlat=True)
    return float(ra_deg[0]), float(dec_deg[0])


class SignalInjector:
    """A source's tracks in one detector. Each has the σ of a recorded one of its energy."""

    def __init__(self, stream: TrackDetector) -> None:
        self._stream, season = stream, stream.response
        rank = np.argsort(season.log10_energy, kind="stable")
        self._energies = season.log10_energy[rank]
        self._sigmas = np.maximum(season.sigma_deg[rank], stream.priors.sigma_floor_deg)
        self._bands_in_view = np.flatnonzero(stream.counts)

    def draw(
        self, direction: Floats, times_s: Sequence[float], rng: np.random.Generator
    ) -> list[Neutrino]:
        stream, neutrinos = self._stream, []
        for time_s in times_s:
            band = band_of(direction @ stream.site.nadir(time_s))
            nearest = self._bands_in_view[np.abs(self._bands_in_view - band).argmin()]
            summed = np.append(0, stream.signal_pdf[:-1, nearest].cumsum())
            log10_energy = np.interp(rng.random() * summed[-1], summed, stream.log10_energy_edges)
            like = np.searchsorted(self._energies, log10_energy)
            like = np.clip(like, 100, self._energies.size - 100) + rng.integers(-100, 100)
            sigma_deg = float(self._sigmas[like])
            neutrinos.append(
                Neutrino(
                    f"signal-{rng.integers(2**48):012x}",
                    time_s,
                    *scatter(direction, sigma_deg, rng),
                    sigma_deg,
                    float(10**log10_energy),
                    detector=stream.name,
                )
            )
        return neutrinos
