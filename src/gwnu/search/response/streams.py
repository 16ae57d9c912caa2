"""Dense streams of tracks, each weighed against the events that its detector has recorded."""

import math
from dataclasses import dataclass

import numpy as np

from gwnu.model.events import ICECUBE, Neutrino
from gwnu.model.instrument_response import RECO_EDGES, Season, Tabulated, band_of, centres_of
from gwnu.model.skymap import Floats
from gwnu.search.response.background_pdf import background_density, highest_log10_energy
from gwnu.search.response.detector import Detector, Events, Exposure, Mode, Weighed
from gwnu.search.response.spectrum import by_recorded_energy, by_true_energy, flux_norm
from gwnu.settings.search import Priors


@dataclass(frozen=True, eq=False, kw_only=True)
class Stream(Detector):
    """`spectra` is q per unit log10 ε for each energy bin and then, in its last row, `counts`."""

    tabulated: Tabulated
    priors: Priors
    log10_energy_edges: Floats  # of the rows of `spectra`
    capped: bool  # an energy beyond the record is scored as the highest on record

    @property
    def season(self) -> Season:
        return self.tabulated.season

    def mode(self, neutrino: Neutrino) -> Mode:
        return Mode.NO_ENERGY if neutrino.energy_gev is None else Mode.ENERGY

    def weigh(self, neutrino: Neutrino, depression_deg: float) -> Weighed:
        """The weight is 1/(R b)."""
        log10_energy, row = None, len(self.spectra) - 1.0
        if neutrino.energy_gev is not None:
            log10_energy = math.log10(neutrino.energy_gev)
            if self.capped:
                highest = highest_log10_energy(self.season, depression_deg, self.priors)
                log10_energy = min(log10_energy, highest)
            row = float(self._row(log10_energy))
        density = background_density(self.season, depression_deg, log10_energy, self.priors)
        return Weighed(1 / (self.rate_hz * density), row)

    def assumption(self, neutrino: Neutrino) -> str | None:
        depression_deg = self.site.depression_deg(
            neutrino.time_s, neutrino.ra_deg, neutrino.dec_deg
        )
        if self.counts[band_of(np.sin(np.radians([depression_deg])))[0]]:
            return None
        return f"A track of {self.name} comes from where its area is nil, so it hardly counts."

    def background(self, mode: Mode) -> Events:
        season, density = self.season, self.tabulated.background
        rows = self._row(season.log10_energy)
        if mode is Mode.NO_ENERGY:
            density = self.tabulated.background_without_energy
            rows = np.full_like(rows, len(self.spectra) - 1)
        return Events(season.depression_deg, season.sigma_deg, 1 / (self.rate_hz * density), rows)

    def _row(self, log10_energy: Floats | float) -> Floats:
        centres = centres_of(self.log10_energy_edges)
        return np.asarray(np.interp(log10_energy, centres, np.arange(centres.size)))


def measured_stream(name: str, tabulated: Tabulated, rate_hz: float, priors: Priors) -> Stream:
    """Any detector, through its energy response."""
    season, index = tabulated.season, priors.spectral_index
    counts, spectra = _tables(flux_norm(index) * by_recorded_energy(season, index), RECO_EDGES)
    return Stream(
        name=name,
        site=season.site,
        rate_hz=rate_hz,
        counts=counts,
        spectra=spectra,
        exposure=exposure_of(season),
        digest=f"{season.digest} at {rate_hz!r} Hz",
        unused_priors=frozenset({"neutrino_rate_hz", "neutrinos_at_100_mpc"}),
        tabulated=tabulated,
        priors=priors,
        log10_energy_edges=RECO_EDGES,
        capped=True,
    )


def paper_stream(tabulated: Tabulated, priors: Priors) -> Stream:
    """The paper's model, which takes reconstructed energy for true energy."""
    season = tabulated.season
    by_energy = paper_flux_norm(season, priors) * by_true_energy(season, priors.spectral_index)
    counts, spectra = _tables(by_energy, season.log10_energy_edges)
    return Stream(
        name=ICECUBE,
        site=season.site,
        rate_hz=priors.neutrino_rate_hz,
        counts=counts,
        spectra=spectra,
        exposure=exposure_of(season),
        digest=season.digest,
        unused_priors=frozenset(),
        tabulated=tabulated,
        priors=priors,
        log10_energy_edges=season.log10_energy_edges,
        capped=False,
    )


def paper_flux_norm(season: Season, priors: Priors) -> float:
    """N₀ of 1e51 erg at 100 Mpc, scaled so that γ = 2 gives `neutrinos_at_100_mpc`."""
    expected = flux_norm(2) * float(by_true_energy(season, 2).sum(axis=0).mean())
    return flux_norm(priors.spectral_index) * priors.neutrinos_at_100_mpc / expected


def exposure_of(season: Season, share: float = 1) -> Exposure:
    return Exposure(season.log10_energy_edges, share * by_true_energy(season, 2))


def _tables(by_energy: Floats, log10_edges: Floats) -> tuple[Floats, Floats]:
    counts = by_energy.sum(axis=0)
    return counts, np.vstack([by_energy / np.diff(log10_edges).mean(), counts])
