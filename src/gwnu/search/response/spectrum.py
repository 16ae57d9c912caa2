"""What a detector expects from a source with dN/dε = N₀ ε^−γ."""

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
_EMITTED_LOG10_GEV = np.array([2.0, 8.0])  # the range whose energy is E_ν


def _integrals(log10_edges: Floats, index: float) -> Floats:
    """∫ ε^−index dε over each bin, with ε in GeV."""
    if math.isclose(index, 1):
        return np.diff(log10_edges) * math.log(10)
    return np.diff(10.0 ** ((1 - index) * log10_edges)) / (1 - index)


def flux_norm(index: float) -> float:
    """N₀ of 1e51 erg at 100 Mpc, in GeV^(γ−1)/cm²."""
    fluence_gev_cm2 = 1e51 * _GEV_PER_ERG / (4 * math.pi * (100 * _CM_PER_MPC) ** 2)
    return fluence_gev_cm2 / float(_integrals(_EMITTED_LOG10_GEV, index - 1)[0])


def by_true_energy(season: InstrumentResponse, index: float) -> Floats:
    """∫ A_eff ε^−γ dε over each bin of the area, as [energy bin, band]."""
    return season.area_cm2 * _integrals(season.log10_energy_edges, index)[:, None]


def by_recorded_energy(season: InstrumentResponse, index: float) -> Floats:
    """The same through the response, as [bin of RECO_EDGES, band]. Both are piecewise constant."""
    response, own = season.energy_response or _perfect(season), season.log10_energy_edges
    edges = np.union1d(own, response.log10_energy_edges.clip(own[0], own[-1]))
    centres = centres_of(edges)
    counts = season.area_cm2[own[1:-1].searchsorted(centres)] * _integrals(edges, index)[:, None]
    shares = response.probabilities[response.log10_energy_edges[1:-1].searchsorted(centres)]
    return np.einsum("tb,trb->rb", counts, shares)


def _perfect(season: InstrumentResponse) -> EnergyResponse:
    shape = RECO_EDGES.size - 1, RECO_EDGES.size - 1, season.area_cm2.shape[1]
    return EnergyResponse(RECO_EDGES, np.broadcast_to(np.eye(shape[0])[:, :, None], shape))
