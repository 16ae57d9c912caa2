"""The neutrino samples: what a neutrino of each is worth, and what its background looks like."""

import math
from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property

import numpy as np

from gwnu.model.detector import Detectors
from gwnu.model.events import Neutrino
from gwnu.model.priors import Priors
from gwnu.model.skymap import Floats
from gwnu.search import public_alerts
from gwnu.search.catalogue import Catalogue
from gwnu.search.kernels.tracks import TRACK, Tracks


class Mode(StrEnum):
    """The ways to score a neutrino. Each has its own background trials."""

    ENERGY = "energy"
    NO_ENERGY = "no_energy"
    SIGNALNESS = "signalness"

    @classmethod
    def of(cls, neutrino: Neutrino) -> "Mode":
        if neutrino.signalness is not None:
            return cls.SIGNALNESS
        return cls.NO_ENERGY if neutrino.energy_gev is None else cls.ENERGY


class Streams:
    """Turns neutrinos, observed or drawn from the background, into tracks."""

    def __init__(self, detectors: Detectors, priors: Priors) -> None:
        self.detectors, self.priors = detectors, priors
        season = detectors.season
        total = season.response.sum(axis=0)
        self.mean_response = float(total.mean())  # ∫ A_eff ε⁻² dε in cm²/GeV, over the sky
        self.acceptance = np.maximum(total / self.mean_response, 1e-6)
        edges = season.log10_energy_edges
        self._log10_energies = (edges[1:] + edges[:-1]) / 2
        by_energy = season.response / (self.mean_response * np.diff(edges).mean())
        # Kernels divide a row by A(δ). So A itself gives s = 1, and ones give the signalness form.
        ones = np.ones_like(total)
        self.spectra = np.vstack([by_energy, self.acceptance, ones, ones])
        self._no_energy_row, self._signalness_row = len(by_energy), len(by_energy) + 1

    def tracks(self, neutrinos: Sequence[Neutrino], gw_time_s: float) -> Tracks:
        rows = []
        for neutrino in neutrinos:
            ra, dec = math.radians(neutrino.ra_deg), math.radians(neutrino.dec_deg)
            direction = math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)
            worth, row = self._worth(neutrino)
            kappa, scale = self._psf(neutrino.sigma_deg, worth)
            rows.append((*direction, kappa, scale, row, neutrino.time_s - gw_time_s))
        return np.array(rows, TRACK)

    def catalogue(self, mode: Mode) -> Catalogue:
        """The events from which background trials draw."""
        if mode is Mode.SIGNALNESS:
            return self._public_alerts
        return self._with_energy if mode is Mode.ENERGY else self._without_energy

    def _worth(self, neutrino: Neutrino) -> tuple[float, float]:
        """The signal over background density in s·sr, less the part in `spectra`, and its row."""
        energy_gev = neutrino.energy_gev
        if energy_gev is not None and neutrino.signalness is not None:
            worth = public_alerts.worth(energy_gev, neutrino.signalness) / self.mean_response
            return worth, self._signalness_row
        log10_energy = None if energy_gev is None else math.log10(energy_gev)
        season = self.detectors.season
        density = season.background_density(neutrino.dec_deg, log10_energy, self.priors)
        row = self._no_energy_row if log10_energy is None else float(self._row(log10_energy))
        return 1 / (self.priors.neutrino_rate_hz * density), row

    def _row(self, log10_energy: Floats | float) -> Floats:
        centres = self._log10_energies
        return np.asarray(np.interp(log10_energy, centres, np.arange(centres.size)))

    def _psf(self, sigma_deg: Floats | float, worth: Floats | float) -> tuple[Floats, Floats]:
        """κ, and the scale of a TRACK."""
        kappa = np.radians(np.maximum(sigma_deg, self.priors.sigma_floor_deg)) ** -2
        early, late = self.priors.neutrino_window_s
        return kappa, worth / (late - early) * kappa / (2 * np.pi * -np.expm1(-2 * kappa))

    def _catalogue(
        self, dec_deg: Floats, sigma_deg: Floats, worth: Floats, row: Floats | int, rate_hz: float
    ) -> Catalogue:
        tracks = np.zeros(dec_deg.size, TRACK)
        tracks["x"], tracks["z"] = np.cos(np.radians(dec_deg)), np.sin(np.radians(dec_deg))
        tracks["kappa"], tracks["scale"] = self._psf(sigma_deg, worth)
        tracks["row"] = row
        band = np.minimum((tracks["z"] + 1) / 2 * self.acceptance.size, self.acceptance.size - 1)
        at = np.rint(tracks["row"]).astype(int), band.astype(int)
        early, late = self.priors.window_s
        strength = worth * self.spectra[at] / self.acceptance[at[1]]
        return Catalogue(tracks, strength, rate_hz * (late - early))

    def _recorded(self, density: Floats, row: Floats | int) -> Catalogue:
        season, rate_hz = self.detectors.season, self.priors.neutrino_rate_hz
        worth = 1 / (rate_hz * density)
        return self._catalogue(season.dec_deg, season.sigma_deg, worth, row, rate_hz)

    @cached_property
    def _with_energy(self) -> Catalogue:
        rows = self._row(self.detectors.season.log10_energy)
        return self._recorded(self.detectors.background, rows)

    @cached_property
    def _without_energy(self) -> Catalogue:
        return self._recorded(self.detectors.background_without_energy, self._no_energy_row)

    @cached_property
    def _public_alerts(self) -> Catalogue:
        dec_deg, energy_gev, signalness, sigma_deg = public_alerts.draw_background()
        worth = public_alerts.worth(energy_gev, signalness) / self.mean_response
        rate_hz = public_alerts.RATE_HZ
        return self._catalogue(dec_deg, sigma_deg, worth, self._signalness_row, rate_hz)
