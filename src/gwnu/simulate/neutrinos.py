"""Made-up neutrinos: background like a recorded season's, and signal as the search models it."""

import math
from collections.abc import Sequence

import healpy
import numpy as np

from gwnu.model.detector import BANDS, Season
from gwnu.model.events import Neutrino
from gwnu.model.skymap import Floats
from gwnu.simulate.skymaps import tangents


def background(
    season: Season, start_s: float, stop_s: float, rate_hz: float, rng: np.random.Generator
) -> list[Neutrino]:
    """Recorded events at random times and right ascensions, in order of time."""
    times = np.sort(rng.uniform(start_s, stop_s, rng.poisson(rate_hz * (stop_s - start_s))))
    return [
        Neutrino(
            id=f"sim-{rng.integers(2**48):012x}",
            time_s=round(float(time_s), 6),
            ra_deg=rng.uniform(0, 360),
            dec_deg=float(season.dec_deg[i]),
            sigma_deg=float(season.sigma_deg[i]),
            energy_gev=float(10 ** season.log10_energy[i]),
        )
        for time_s, i in zip(times, rng.integers(season.dec_deg.size, size=times.size), strict=True)
    ]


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


class Signal:
    """Tracks from an E⁻² source. Each takes its σ from a recorded event of about its energy."""

    def __init__(self, season: Season, sigma_floor_deg: float) -> None:
        self._season = season
        rank = np.argsort(season.log10_energy, kind="stable")
        self._energies = season.log10_energy[rank]
        self._sigmas = np.maximum(season.sigma_deg[rank], sigma_floor_deg)

    def draw(
        self, direction: Floats, times_s: Sequence[float], rng: np.random.Generator
    ) -> list[Neutrino]:
        band = min(int((direction[2] + 1) / 2 * BANDS), BANDS - 1)
        summed = np.append(0, self._season.response[:, band].cumsum())
        neutrinos = []
        for time_s in times_s:
            edges = self._season.log10_energy_edges
            log10_energy = float(np.interp(rng.random() * summed[-1], summed, edges))
            like = np.searchsorted(self._energies, log10_energy)
            like = np.clip(like, 100, self._energies.size - 100) + rng.integers(-100, 100)
            sigma_deg = float(self._sigmas[like])
            neutrinos.append(
                Neutrino(
                    f"signal-{rng.integers(2**48):012x}",
                    time_s,
                    *scatter(direction, sigma_deg, rng),
                    sigma_deg,
                    10**log10_energy,
                )
            )
        return neutrinos
