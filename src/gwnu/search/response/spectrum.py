"""The signal that a detector expects from a source with the spectrum dN/dε = N₀ ε^−γ.

ε is the neutrino energy in GeV, and the spectral index γ is the parameter `index`. A_eff is the
detector's effective area in cm².
"""

import math

import numpy as np

from gwnu.model.instrument_response import (
    RECO_EDGES,
    EnergyResponse,
    InstrumentResponse,
    centres_of,
)
from gwnu.model.skymap import Floats

_GEV_PER_ERG, _CM_PER_MPC = 624.150907, 3.0856776e24
_EMITTED_LOG10_GEV = np.array([2.0, 8.0])  # 100 GeV to 100 PeV


def _integrals(log10_edges: Floats, index: float) -> Floats:
    """Return ∫ ε^−index dε over each bin, whose edges are in log10 GeV."""
    if math.isclose(index, 1):
        return np.diff(log10_edges) * math.log(10)
    return np.diff(10.0 ** ((1 - index) * log10_edges)) / (1 - index)


def flux_norm(index: float) -> float:
    """Return the normalisation N₀ of the fluence at the Earth, in GeV^(γ−1)/cm².

    The source is 100 Mpc away, and emits 1e51 erg isotropically between 100 GeV and 100 PeV.
    """
    fluence_gev_cm2 = 1e51 * _GEV_PER_ERG / (4 * math.pi * (100 * _CM_PER_MPC) ** 2)
    return fluence_gev_cm2 / float(_integrals(_EMITTED_LOG10_GEV, index - 1)[0])


def by_true_energy(response: InstrumentResponse, index: float) -> Floats:
    """Return ∫ A_eff ε^−γ dε, the counts per unit N₀, shaped [true energy bin, zenith band]."""
    return response.area_cm2 * _integrals(response.log10_energy_edges, index)[:, None]


def by_reconstructed_energy(response: InstrumentResponse, index: float) -> Floats:
    """Return the counts per unit N₀ by reconstructed energy, as [bin of RECO_EDGES, zenith band].

    The effective area and the energy response are both taken as piecewise constant, on the union
    of their bins of true energy.
    """
    smearing = response.energy_response or _perfect_energy_response(response)
    area_edges = response.log10_energy_edges
    edges = np.union1d(area_edges, smearing.log10_energy_edges.clip(area_edges[0], area_edges[-1]))
    centres = centres_of(edges)
    area_cm2 = response.area_cm2[area_edges[1:-1].searchsorted(centres)]
    counts = area_cm2 * _integrals(edges, index)[:, None]
    probabilities = smearing.probabilities[smearing.log10_energy_edges[1:-1].searchsorted(centres)]
    return np.einsum("tb,trb->rb", counts, probabilities)  # t: true, r: reconstructed, b: band


def _perfect_energy_response(response: InstrumentResponse) -> EnergyResponse:
    """Return the energy response in which the reconstructed energy is the true energy."""
    shape = RECO_EDGES.size - 1, RECO_EDGES.size - 1, response.area_cm2.shape[1]
    return EnergyResponse(RECO_EDGES, np.broadcast_to(np.eye(shape[0])[:, :, None], shape))
