"""Rebins tables of effective area and energy response onto the search's zenith bands.

A table's value is taken to be constant within each of its bins. The bands are of equal width in
cos(nadir angle) = −cos(zenith angle).
"""

import numpy as np

from gwnu.io.responses.tables import BinnedRows
from gwnu.model.errors import InputError
from gwnu.model.instrument_response import BAND_EDGES, BANDS, RECO_EDGES, EnergyResponse, centres_of
from gwnu.model.skymap import Floats

_ROUNDING = 2e-3  # the rounding error of a log10 energy that was written with four digits
_MAX_BINS = 1000


def area_in_bands(rows: BinnedRows) -> tuple[Floats, Floats]:
    """Return the energy edges (log10 GeV) and the mean area (cm²), shaped (energy bins, bands)."""
    starts, energy_bin = np.unique(rows.log10_energy[0], return_inverse=True)
    edges = np.append(starts, rows.log10_energy[1].max())
    if not 2 <= starts.size <= _MAX_BINS:
        raise InputError(f"it needs between 2 and {_MAX_BINS} energy bins", code="bad-binning")
    if not np.allclose(rows.log10_energy[1], edges[energy_bin + 1], atol=_ROUNDING):
        raise InputError("its energy bins overlap, or leave gaps", code="bad-binning")
    even_edges = np.linspace(edges[0], edges[-1], edges.size)
    # The fraction of each band that each row covers, with shape (rows, bands).
    band_fraction = _overlap(rows.cos_nadir, BAND_EDGES) * BANDS / 2
    covered, area = np.zeros((2, starts.size, BANDS))
    np.add.at(covered, energy_bin, band_fraction)
    np.add.at(area, energy_bin, band_fraction * rows.value[:, None])
    if not np.allclose(covered, 1, atol=1e-3):
        raise InputError(
            "its rows do not cover each energy and direction exactly once; "
            "where the detector is blind, give an area of 0",
            code="incomplete-table",
        )
    # Edges that are evenly spaced apart from rounding are made exactly even.
    return even_edges if np.allclose(edges, even_edges, atol=_ROUNDING) else edges, area


def response_in_bands(rows: BinnedRows) -> EnergyResponse:
    """Return P(reconstructed energy bin | true energy bin, band) from the rows of a response.

    Each band uses the rows that contain its centre. A true energy bin without rows copies the
    nearest lower bin that has some, or else the lowest bin that has some.
    """
    assert rows.log10_reco is not None
    # IceCube's tables also bin by angular error. Sum the rows that differ only in that.
    ranges, range_of_row = np.unique(
        np.vstack([rows.log10_energy, rows.cos_nadir, rows.log10_reco]),
        axis=1,
        return_inverse=True,
    )
    energy, cos_nadir, reco = ranges.reshape(3, 2, -1)
    reco_weights = np.bincount(range_of_row.ravel(), rows.value)[:, None] * _reco_fractions(reco)
    edges = np.unique(energy)
    if edges.size > _MAX_BINS or edges.size < 2:
        raise InputError(
            f"it needs between 1 and {_MAX_BINS} bins of true energy", code="bad-binning"
        )
    in_bin = _contains(energy, centres_of(edges))
    in_band = _contains(cos_nadir, centres_of(BAND_EDGES))
    # The shape is (true energy bins, reconstructed energy bins, bands).
    probabilities = np.array(
        [reco_weights[selected].T @ in_band[selected] for selected in in_bin.T]
    )
    totals = probabilities.sum(axis=1)
    energy_bins = np.arange(len(probabilities))
    for band in range(BANDS):
        filled = np.flatnonzero(totals[:, band])
        if not filled.size:
            continue  # An empty band is an error only if it has an area, which is checked later.
        nearest = filled[np.maximum(filled.searchsorted(energy_bins, "right") - 1, 0)]
        probabilities[:, :, band] = probabilities[nearest, :, band] / totals[nearest, band, None]
    return EnergyResponse(edges, probabilities)


def _contains(ranges: Floats, points: Floats) -> np.ndarray:
    """Return whether each of (2, n) ranges contains each point, with shape (n, points)."""
    low, high = ranges
    return (low[:, None] <= points) & (points < high[:, None])


def _reco_fractions(ranges: Floats) -> Floats:
    """Return the fraction of each range that lies in each bin of `RECO_EDGES`.

    The first and last bins also take everything beyond them.
    """
    ranges = np.array([ranges[0], np.maximum(ranges[1], ranges[0] + 1e-9)])
    overlap = _overlap(ranges, np.array([-np.inf, *RECO_EDGES[1:-1], np.inf]))
    return overlap / overlap.sum(axis=1, keepdims=True)


def _overlap(ranges: Floats, edges: Floats) -> Floats:
    """Return the length of overlap of each of (2, n) ranges with each bin, with shape (n, bins)."""
    low, high = ranges[:, :, None]
    return (np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1])).clip(0)
