"""From the rows of a table, each constant within its bin, to the search's own bands."""

import numpy as np

from gwnu.io.responses.tables import BinnedRows
from gwnu.model.errors import InputError
from gwnu.model.instrument_response import BAND_EDGES, BANDS, RECO_EDGES, EnergyResponse, centres_of
from gwnu.model.skymap import Floats

_ROUNDING = 2e-3  # of a log10 energy that was written with four digits
_MOST_BINS = 1000


def area_in_bands(rows: BinnedRows) -> tuple[Floats, Floats]:
    """The energy edges (log10 GeV), and the mean area (cm²) as [energy bin, band]."""
    starts, energy_bin = np.unique(rows.log10_energy[0], return_inverse=True)
    edges = np.append(starts, rows.log10_energy[1].max())
    if not 2 <= starts.size <= _MOST_BINS:
        raise InputError(f"it needs between 2 and {_MOST_BINS} energy bins")
    if not np.allclose(rows.log10_energy[1], edges[energy_bin + 1], atol=_ROUNDING):
        raise InputError("its energy bins overlap, or leave gaps")
    even = np.linspace(edges[0], edges[-1], edges.size)
    share = _overlap(rows.cos_nadir, BAND_EDGES) * BANDS / 2
    covered, area = np.zeros((2, starts.size, BANDS))
    np.add.at(covered, energy_bin, share)
    np.add.at(area, energy_bin, share * rows.value[:, None])
    if not np.allclose(covered, 1, atol=1e-3):
        raise InputError(
            "its rows do not cover each energy and direction exactly once; "
            "where the detector is blind, give an area of 0"
        )
    return even if np.allclose(edges, even, atol=_ROUNDING) else edges, area


def response_in_bands(rows: BinnedRows) -> EnergyResponse:
    """Each band takes the rows at its centre. A true energy without any takes the nearest below."""
    assert rows.log10_reco is not None
    # IceCube's has a row for each error too, over which this sums.
    ranges, which = np.unique(
        np.vstack([rows.log10_energy, rows.cos_nadir, rows.log10_reco]),
        axis=1,
        return_inverse=True,
    )
    energy, sine, reco = ranges.reshape(3, 2, -1)
    spread = np.bincount(which.ravel(), rows.value)[:, None] * _reco_shares(reco)
    if (edges := np.unique(energy)).size > _MOST_BINS or edges.size < 2:
        raise InputError(f"it needs between 1 and {_MOST_BINS} bins of true energy")
    in_bin, in_band = (
        (low[:, None] <= centres) & (centres < high[:, None])
        for (low, high), centres in ((energy, centres_of(edges)), (sine, centres_of(BAND_EDGES)))
    )
    shares = np.array([spread[own].T @ in_band[own] for own in in_bin.T])
    totals = shares.sum(axis=1)
    for band in range(BANDS):
        if not (filled := np.flatnonzero(totals[:, band])).size:
            continue  # which matters only if there is an area
        nearest = filled[np.maximum(filled.searchsorted(np.arange(len(shares)), "right") - 1, 0)]
        shares[:, :, band] = shares[nearest, :, band] / totals[nearest, band, None]
    return EnergyResponse(edges, shares)


def _reco_shares(ranges: Floats) -> Floats:
    """How each range falls into the bins of RECO_EDGES, whose outer two take all beyond them."""
    ranges = np.array([ranges[0], np.maximum(ranges[1], ranges[0] + 1e-9)])
    overlap = _overlap(ranges, np.array([-np.inf, *RECO_EDGES[1:-1], np.inf]))
    return overlap / overlap.sum(axis=1, keepdims=True)


def _overlap(ranges: Floats, edges: Floats) -> Floats:
    low, high = ranges[:, :, None]
    return (np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1])).clip(0)
