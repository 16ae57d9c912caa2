"""A neutrino detector as the search sees it: its site, its signal, its background and its rate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from gwnu.model.events import Neutrino
from gwnu.model.site import Site
from gwnu.model.skymap import Floats


class EnergyTerm(StrEnum):
    """What a neutrino is weighed by. Each has its own background trials."""

    ENERGY = "energy"
    NO_ENERGY = "no_energy"
    SIGNALNESS = "signalness"


class SignalOverBackground(NamedTuple):
    """A neutrino's μ aᵢ is its PSF, times `weight`, times this row of the detector's `spectra`."""

    weight: float
    row: float  # fractional


class BackgroundEvents(NamedTuple):
    """Background events, each as likely as any other."""

    below_horizon_deg: Floats
    sigma_deg: Floats
    weight: Floats
    row: Floats


class Exposure(NamedTuple):
    """∫ A_eff ε⁻² dε, by which sensitivities are stated."""

    log10_energy_edges: Floats  # of true GeV
    cm2_per_gev: Floats  # [energy bin, band]


@dataclass(frozen=True, eq=False, kw_only=True)
class Detector(ABC):
    """Its tables are by band of depression, for a source of 1e51 erg at 100 Mpc."""

    name: str
    site: Site
    rate_hz: float
    counts: Floats  # [band]: the neutrinos that it expects
    signal_pdf: Floats  # [row, band]
    exposure: Exposure | None  # None if its area is unknown; it then expects none
    digest: str  # changes with anything of its own that changes the odds
    unused_priors: frozenset[str]

    @abstractmethod
    def energy_term(self, neutrino: Neutrino) -> EnergyTerm: ...

    @abstractmethod
    def signal_over_background(
        self, neutrino: Neutrino, below_horizon_deg: float
    ) -> SignalOverBackground: ...

    @abstractmethod
    def background(self, mode: EnergyTerm) -> BackgroundEvents: ...

    def assumption(self, neutrino: Neutrino) -> str | None:
        """A warning about what had to be supposed, to weigh it."""
        return None
