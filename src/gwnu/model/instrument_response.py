"""What a detector file holds: a neutrino detector's site, its tables and a record of its events."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwnu.model.site import POLE, Site
from gwnu.model.skymap import Floats

BANDS = 50  # equal steps in the sine of the depression, from the zenith to the nadir
BAND_EDGES: Floats = np.linspace(-1, 1, BANDS + 1)
RECO_EDGES: Floats = np.linspace(1, 9, 81)  # of log10(reconstructed energy / GeV)


def centres_of(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def band_of(sine: Floats) -> np.ndarray:
    return np.clip((sine + 1) / 2 * BANDS, 0, BANDS - 1).astype(int)


class EnergyResponse(NamedTuple):
    """How a neutrino's true energy is recorded."""

    log10_energy_edges: Floats  # of true GeV; the outer bins hold for all beyond them
    probabilities: Floats  # [true bin, bin of RECO_EDGES, band]; each true bin's sum to 1


@dataclass(frozen=True, eq=False)
class InstrumentResponse:
    """Its events are in order of rising depression."""

    name: str
    log10_energy_edges: Floats  # of true GeV
    area_cm2: Floats  # [energy bin, band]
    below_horizon_deg: Floats
    log10_energy: Floats  # as reconstructed
    sigma_deg: Floats
    site: Site = POLE
    energy_response: EnergyResponse | None = None

    @property
    def tables(self) -> tuple[Floats, ...]:
        """Those that every detector has."""
        events = self.below_horizon_deg, self.log10_energy, self.sigma_deg
        return self.log10_energy_edges, self.area_cm2, *events

    @cached_property
    def digest(self) -> str:
        """Calibration tables are keyed by it, so it must stay the same for a released file."""
        site = () if self.site == POLE else (np.array(self.site),)
        arrays = *self.tables, *site, *(self.energy_response or ())
        return hashlib.sha256(b"".join(each.astype("<f4").tobytes() for each in arrays)).hexdigest()

    @property
    def fits_paper_model(self) -> bool:
        """The paper's model knows no site and no response, and has energy in equal steps."""
        steps = np.diff(self.log10_energy_edges)
        return (
            self.site == POLE
            and not self.energy_response
            and np.allclose(steps, steps[0], atol=1e-4)
        )


@dataclass(frozen=True, eq=False)
class BackgroundPdf:
    """A season, with the background density b of each of its events."""

    response: InstrumentResponse
    background: Floats
    background_without_energy: Floats


@dataclass(frozen=True, eq=False)
class Instruments:
    """All that the search reads from files about the instruments."""

    antenna_power: dict[str, Floats]  # F₊² + F×², [latitude −90…90°, longitude 0…360°], ends kept
    icecube: BackgroundPdf  # for the paper's model, and for IceCube's public neutrinos
    detectors: dict[str, BackgroundPdf]  # those of `[[search.detectors]]`
