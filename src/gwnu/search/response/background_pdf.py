"""The background PDF of a stream of tracks, estimated from the events that it has recorded.

The angle below the horizon is the zenith angle − 90°. At the South Pole it is the declination.
"""

import math

import numpy as np

from gwnu.model.instrument_response import InstrumentResponse
from gwnu.model.skymap import Floats
from gwnu.settings.search import Priors


def background_density(
    response: InstrumentResponse,
    below_horizon_deg: float,
    log10_energy: float | None,
    priors: Priors,
    *,
    recorded: bool = False,
) -> float:
    """Return the background PDF b, per sr and, given an energy ε in GeV, per unit log10 ε.

    This is the top-hat estimate of Bartos et al. 2019. If m of the N recorded events lie in a bin
    around the neutrino's zenith angle and energy,

        b = (m + 1) / ((N + 1) · size of the bin)

    The 1 counts the neutrino itself, so that b is never 0. It is left out for a neutrino that is
    among the `recorded` events, and so is already counted.
    """
    energies, bin_size = _events_in_band(response, below_horizon_deg, priors)
    count = energies.size
    if log10_energy is not None:
        width = priors.energy_half_width
        above = energies > log10_energy + math.log10(1 - width)
        count = int(np.count_nonzero(above & (energies < log10_energy + math.log10(1 + width))))
        bin_size *= 2 * width / math.log(10)
    itself = 0 if recorded else 1
    return (count + itself) / ((response.below_horizon_deg.size + itself) * bin_size)


def highest_log10_energy(
    response: InstrumentResponse, below_horizon_deg: float, priors: Priors
) -> float:
    """Return the highest log10(E/GeV) recorded near this angle, or anywhere if none is near."""
    energies, _ = _events_in_band(response, below_horizon_deg, priors)
    return float((energies if energies.size else response.log10_energy).max())


def _events_in_band(
    response: InstrumentResponse, below_horizon_deg: float, priors: Priors
) -> tuple[Floats, float]:
    """Return log10(E/GeV) of the events near this zenith angle, and the band's size in sr."""
    low = max(below_horizon_deg - priors.dec_half_width_deg, -90)
    high = min(below_horizon_deg + priors.dec_half_width_deg, 90)
    first = response.below_horizon_deg.searchsorted(low)
    stop = response.below_horizon_deg.searchsorted(high, "right")
    size_sr = 2 * math.pi * (math.sin(math.radians(high)) - math.sin(math.radians(low)))
    return response.log10_energy[first:stop], size_sr
