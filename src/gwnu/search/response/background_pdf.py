"""The background PDF of a stream of tracks, estimated from the events that it has recorded."""

import math

import numpy as np

from gwnu.model.instrument_response import InstrumentResponse
from gwnu.model.skymap import Floats
from gwnu.settings.search import Priors


def background_density(
    season: InstrumentResponse,
    below_horizon_deg: float,
    log10_energy: float | None,
    priors: Priors,
    *,
    recorded: bool = False,
) -> float:
    """b, the paper's top-hat estimate: per sr and, given an energy, per unit log10 ε.

    A new neutrino counts itseason: Season, so that b is never 0. A `recorded` one is already counted.
    """
    near, size = _band(season, below_horizon_deg, priors)
    count = near.size
    if log10_energy is not None:
        width = priors.energy_half_width
        above = near > log10_energy + math.log10(1 - width)
        count = int(np.count_nonzero(above & (near < log10_energy + math.log10(1 + width))))
        size *= 2 * width / math.log(10)
    itself = 0 if recorded else 1
    return (count + itself) / ((season.below_horizon_deg.size + itself) * size)


def highest_log10_energy(
    season: InstrumentResponse, below_horizon_deg: float, priors: Priors
) -> float:
    """On record at about this depression or, if there is nothing, anywhere."""
    near, _ = _band(season, below_horizon_deg, priors)
    return float((near if near.size else season.log10_energy).max())


def _band(
    season: InstrumentResponse, below_horizon_deg: float, priors: Priors
) -> tuple[Floats, float]:
    """The log10 energies of the events at about this depression, and the band's size in sr."""
    low = max(below_horizon_deg - priors.dec_half_width_deg, -90)
    high = min(below_horizon_deg + priors.dec_half_width_deg, 90)
    first, stop = (
        season.below_horizon_deg.searchsorted(low),
        season.below_horizon_deg.searchsorted(high, "right"),
    )
    size_sr = 2 * math.pi * (math.sin(math.radians(high)) - math.sin(math.radians(low)))
    return season.log10_energy[first:stop], size_sr
