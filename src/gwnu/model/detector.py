"""The instruments, as tables."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwnu.model.priors import Priors
from gwnu.model.skymap import Floats

BANDS = 50  # equal steps of sin δ


@dataclass(frozen=True, eq=False)
class Season:
    """A neutrino detector's effective area, and the events that it recorded, by rising δ."""

    name: str
    log10_energy_edges: Floats  # of GeV, in equal steps
    area_cm2: Floats  # [energy bin, band]
    dec_deg: Floats
    log10_energy: Floats
    sigma_deg: Floats

    @cached_property
    def response(self) -> Floats:
        """∫ A_eff ε⁻² dε over each bin, in cm²/GeV, as [energy bin, band]."""
        return self.area_cm2 * -np.diff(10.0**-self.log10_energy_edges)[:, None]

    def background_density(
        self, dec_deg: float, log10_energy: float | None, priors: Priors, *, recorded: bool = False
    ) -> float:
        """b, the paper's top-hat estimate: per sr and, given an energy, per unit log10 ε.

        A new neutrino counts itself, so that b is never 0. A `recorded` one is already counted.
        """
        low = max(dec_deg - priors.dec_half_width_deg, -90)
        high = min(dec_deg + priors.dec_half_width_deg, 90)
        near = self.log10_energy[
            self.dec_deg.searchsorted(low) : self.dec_deg.searchsorted(high, "right")
        ]
        size = 2 * math.pi * (math.sin(math.radians(high)) - math.sin(math.radians(low)))
        count = near.size
        if log10_energy is not None:
            width = priors.energy_half_width
            above = near > log10_energy + math.log10(1 - width)
            count = int(np.count_nonzero(above & (near < log10_energy + math.log10(1 + width))))
            size *= 2 * width / math.log(10)
        itself = 0 if recorded else 1
        return (count + itself) / ((self.dec_deg.size + itself) * size)


@dataclass(frozen=True, eq=False)
class Detectors:
    """All that the search knows of the instruments."""

    antenna_power: dict[str, Floats]  # F₊² + F×², [latitude −90…90°, longitude 0…360°], ends kept
    season: Season
    background: Floats  # b of each recorded event
    background_without_energy: Floats
    digest: str  # of the season
