"""What a detector file holds: a neutrino detector's site, its tables and a record of its events."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwnu.model.priors import Priors
from gwnu.model.site import POLE, Site
from gwnu.model.skymap import Floats

BANDS = 50  # equal steps in the sine of the depression, from the zenith to the nadir
BAND_EDGES: Floats = np.linspace(-1, 1, BANDS + 1)
RECO_EDGES: Floats = np.linspace(1, 9, 81)  # of log10(reconstructed energy / GeV)


def centres_of(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def band_of(sine: Floats) -> np.ndarray:
    return np.clip((sine + 1) / 2 * BANDS, 0, BANDS - 1).astype(int)


class Response(NamedTuple):
    """How a neutrino's true energy is recorded."""

    log10_energy_edges: Floats  # of true GeV; the outer bins hold for all beyond them
    shares: Floats  # [true bin, bin of RECO_EDGES, band]; each true bin's sum to 1


@dataclass(frozen=True, eq=False)
class Season:
    """Its events are in order of rising depression."""

    name: str
    log10_energy_edges: Floats  # of true GeV
    area_cm2: Floats  # [energy bin, band]
    depression_deg: Floats
    log10_energy: Floats  # as reconstructed
    sigma_deg: Floats
    site: Site = POLE
    response: Response | None = None

    @property
    def tables(self) -> tuple[Floats, ...]:
        """Those that every detector has."""
        events = self.depression_deg, self.log10_energy, self.sigma_deg
        return self.log10_energy_edges, self.area_cm2, *events

    @cached_property
    def digest(self) -> str:
        """Calibration tables are keyed by it, so it must stay the same for a released file."""
        site = () if self.site == POLE else (np.array(self.site),)
        arrays = *self.tables, *site, *(self.response or ())
        return hashlib.sha256(b"".join(each.astype("<f4").tobytes() for each in arrays)).hexdigest()

    @property
    def fits_the_paper(self) -> bool:
        """The paper's model knows no site and no response, and has energy in equal steps."""
        steps = np.diff(self.log10_energy_edges)
        return self.site == POLE and not self.response and np.allclose(steps, steps[0], atol=1e-4)

    def background_density(
        self,
        depression_deg: float,
        log10_energy: float | None,
        priors: Priors,
        *,
        recorded: bool = False,
    ) -> float:
        """b, the paper's top-hat estimate: per sr and, given an energy, per unit log10 ε.

        A new neutrino counts itself, so that b is never 0. A `recorded` one is already counted.
        """
        near, size = self._band(depression_deg, priors)
        count = near.size
        if log10_energy is not None:
            width = priors.energy_half_width
            above = near > log10_energy + math.log10(1 - width)
            count = int(np.count_nonzero(above & (near < log10_energy + math.log10(1 + width))))
            size *= 2 * width / math.log(10)
        itself = 0 if recorded else 1
        return (count + itself) / ((self.depression_deg.size + itself) * size)

    def highest_log10_energy(self, depression_deg: float, priors: Priors) -> float:
        """On record at about this depression or, if there is nothing, anywhere."""
        near, _ = self._band(depression_deg, priors)
        return float((near if near.size else self.log10_energy).max())

    def _band(self, depression_deg: float, priors: Priors) -> tuple[Floats, float]:
        """The log10 energies of the events at about this depression, and the band's size in sr."""
        low = max(depression_deg - priors.dec_half_width_deg, -90)
        high = min(depression_deg + priors.dec_half_width_deg, 90)
        first, stop = (
            self.depression_deg.searchsorted(low),
            self.depression_deg.searchsorted(high, "right"),
        )
        size_sr = 2 * math.pi * (math.sin(math.radians(high)) - math.sin(math.radians(low)))
        return self.log10_energy[first:stop], size_sr


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A season, with the background density b of each of its events."""

    season: Season
    background: Floats
    background_without_energy: Floats


@dataclass(frozen=True, eq=False)
class Instruments:
    """All that the search reads from files about the instruments."""

    antenna_power: dict[str, Floats]  # F₊² + F×², [latitude −90…90°, longitude 0…360°], ends kept
    icecube: Tabulated  # for the paper's model, and for IceCube's public neutrinos
    detectors: dict[str, Tabulated]  # those of `[[search.detectors]]`
