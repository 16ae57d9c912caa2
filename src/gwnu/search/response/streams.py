"""Dense streams of tracks, each weighed against the events that its detector has recorded."""

import math
from dataclasses import dataclass

import numpy as np

from gwnu.model.events import ICECUBE, Neutrino
from gwnu.model.instrument_response import (
    RECO_EDGES,
    BackgroundPdf,
    InstrumentResponse,
    band_of,
    centres_of,
)
from gwnu.model.skymap import Floats
from gwnu.search.response.background_pdf import background_density, highest_log10_energy
from gwnu.search.response.detector import (
    BackgroundEvents,
    Detector,
    EnergyTerm,
    Exposure,
    SignalOverBackground,
)
from gwnu.search.response.spectrum import by_recorded_energy, by_true_energy, flux_norm
from gwnu.settings.search import Priors


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackDetector(Detector):
    """`spectra` is q per unit log10 ε for each energy bin and then, in its last row, `counts`."""

    background_pdf: BackgroundPdf
    priors: Priors
    log10_energy_edges: Floats  # of the rows of `spectra`
    capped: bool  # an energy beyond the record is scored as the highest on record

    @property
    def response(self) -> InstrumentResponse:
        return self.background_pdf.response

    def energy_term(self, neutrino: Neutrino) -> EnergyTerm:
        return EnergyTerm.NO_ENERGY if neutrino.energy_gev is None else EnergyTerm.ENERGY

    def signal_over_background(
        self, neutrino: Neutrino, below_horizon_deg: float
    ) -> SignalOverBackground:
        """The weight is 1/(R b)."""
        log10_energy, row = None, len(self.signal_pdf) - 1.0
        if neutrino.energy_gev is not None:
            log10_energy = math.log10(neutrino.energy_gev)
            if self.capped:
                highest = highest_log10_energy(self.response, below_horizon_deg, self.priors)
                log10_energy = min(log10_energy, highest)
            row = float(self._row(log10_energy))
        density = background_density(self.response, below_horizon_deg, log10_energy, self.priors)
        return SignalOverBackground(1 / (self.rate_hz * density), row)

    def assumption(self, neutrino: Neutrino) -> str | None:
        below_horizon_deg = self.site.below_horizon_deg(
            neutrino.time_s, neutrino.ra_deg, neutrino.dec_deg
        )
        if self.counts[band_of(np.sin(np.radians([below_horizon_deg])))[0]]:
            return None
        return f"A track of {self.name} comes from where its area is nil, so it hardly counts."

    def background(self, mode: EnergyTerm) -> BackgroundEvents:
        season, density = self.response, self.background_pdf.background
        rows = self._row(season.log10_energy)
        if mode is EnergyTerm.NO_ENERGY:
            density = self.background_pdf.background_without_energy
            rows = np.full_like(rows, len(self.signal_pdf) - 1)
        return BackgroundEvents(
            season.below_horizon_deg, season.sigma_deg, 1 / (self.rate_hz * density), rows
        )

    def _row(self, log10_energy: Floats | float) -> Floats:
        centres = centres_of(self.log10_energy_edges)
        return np.asarray(np.interp(log10_energy, centres, np.arange(centres.size)))


def measured_stream(
    name: str, background_pdf: BackgroundPdf, rate_hz: float, priors: Priors
) -> TrackDetector:
    """Any detector, through its energy response."""
    season, index = background_pdf.response, priors.spectral_index
    counts, signal_pdf = _tables(flux_norm(index) * by_recorded_energy(season, index), RECO_EDGES)
    return TrackDetector(
        name=name,
        site=season.site,
        rate_hz=rate_hz,
        counts=counts,
        signal_pdf=signal_pdf,
        exposure=exposure_of(season),
        digest=f"{season.digest} at {rate_hz!r} Hz",
        unused_priors=frozenset({"neutrino_rate_hz", "neutrinos_at_100_mpc"}),
        background_pdf=background_pdf,
        priors=priors,
        log10_energy_edges=RECO_EDGES,
        capped=True,
    )


def paper_stream(background_pdf: BackgroundPdf, priors: Priors) -> TrackDetector:
    """The paper's model, which takes reconstructed energy for true energy."""
    season = background_pdf.response
    by_energy = paper_flux_norm(season, priors) * by_true_energy(season, priors.spectral_index)
    counts, signal_pdf = _tables(by_energy, season.log10_energy_edges)
    return TrackDetector(
        name=ICECUBE,
        site=season.site,
        rate_hz=priors.neutrino_rate_hz,
        counts=counts,
        signal_pdf=signal_pdf,
        exposure=exposure_of(season),
        digest=season.digest,
        unused_priors=frozenset(),
        background_pdf=background_pdf,
        priors=priors,
        log10_energy_edges=season.log10_energy_edges,
        capped=False,
    )


def paper_flux_norm(season: InstrumentResponse, priors: Priors) -> float:
    """N₀ of 1e51 erg at 100 Mpc, scaled so that γ = 2 gives `neutrinos_at_100_mpc`."""
    expected = flux_norm(2) * float(by_true_energy(season, 2).sum(axis=0).mean())
    return flux_norm(priors.spectral_index) * priors.neutrinos_at_100_mpc / expected


def exposure_of(season: InstrumentResponse, share: float = 1) -> Exposure:
    return Exposure(season.log10_energy_edges, share * by_true_energy(season, 2))


def _tables(by_energy: Floats, log10_edges: Floats) -> tuple[Floats, Floats]:
    counts = by_energy.sum(axis=0)
    return counts, np.vstack([by_energy / np.diff(log10_edges).mean(), counts])
