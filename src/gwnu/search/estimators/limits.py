"""What the absence of neutrinos rules out."""

import math
from functools import partial

import numpy as np

from gwnu.model.instrument_response import BANDS, band_of
from gwnu.model.result import EnergyLikelihood, Sensitivity
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search.likelihood.cells import ln_sum
from gwnu.search.likelihood.energy import LN_MU
from gwnu.search.likelihood.sky import PreparedSky, centres
from gwnu.search.response.detector import Detector, Exposure

_LN_10 = math.log(10)  # the expected count that gives no neutrino one time in ten
_SLIVER = 1e-4  # of a detector's best band: what rounded edges can leave in a blind one
_COARSE_LN_ENERGIES = np.arange(-30.0, 36.0, 1.5)  # relative to the top of the prior


def hidden_fraction(sky: PreparedSky) -> float:
    """Of the source's probability, where the detectors expect nothing."""
    if any(
        _bands_in_view(each).all() for each in sky.network.detectors
    ):  # one of them sees the whole sky
        return 0.0
    seen = _is_seen(sky, centres(sky.pixels.order, sky.pixels.nested))
    return float(sky.weight[~seen].sum() * sky.scale)


def sensitivity(sky: PreparedSky) -> Sensitivity | None:
    """Over the part of the 90% region that is in view; None if there is none."""
    pixels = sky.pixels
    levels = SkyMap(pixels.order, pixels.nested, pixels.density).credible_levels()
    region = levels <= max(0.9, levels.min())
    directions = centres(pixels.order[region], pixels.nested[region])
    if not (directions := directions[_is_seen(sky, directions)]).size:
        return None
    exposures = [detector.exposure for detector in sky.network.detectors]
    fluence = _LN_10 / sky.in_view(map(_by_band, sky.network.detectors), directions).sum(axis=0)
    ends = [
        log10_energy
        for exposure, bands in zip(exposures, band_of(sky.cos_nadir(directions)), strict=True)
        if exposure
        for band in np.unique(bands)
        for log10_energy in _central_energies(exposure, band)
    ]
    return Sensitivity(
        fluence_gev_cm2=(float(fluence.min()), float(fluence.max())),
        energy_range_gev=(10 ** min(ends), 10 ** max(ends)),
    )


def _is_seen(sky: PreparedSky, directions: Floats) -> np.ndarray:
    bands = band_of(sky.cos_nadir(directions))
    in_view = np.array(list(map(_bands_in_view, sky.network.detectors)))
    return np.take_along_axis(in_view, bands, axis=1).sum(axis=0) > 0


def _bands_in_view(detector: Detector) -> np.ndarray:
    by_band = _by_band(detector)
    return by_band > _SLIVER * by_band.max()


def _by_band(detector: Detector) -> Floats:
    return detector.exposure.cm2_per_gev.sum(axis=0) if detector.exposure else np.zeros(BANDS)


def _central_energies(exposure: Exposure, band: int) -> list[float]:
    """log10 GeV at 5% and 95% of an E⁻² signal, if there is any."""
    below = np.append(0, exposure.cm2_per_gev[:, band].cumsum())
    ends = np.interp(below[-1] * np.array([0.05, 0.95]), below, exposure.log10_energy_edges)
    return ends.tolist() if below[-1] else []


def ln_likelihood(ln_by_node: Floats, ln_energies: Floats) -> Floats:
    """ln ⟨e^−μ Π(1 + μ aᵢ)⟩ at each E_ν, as a share of the top of its prior."""
    n, node = np.nonzero(ln_by_node > -1e299)
    ln_weight, mu = ln_by_node[n, node] + n * LN_MU[node], np.exp(LN_MU[node])
    return np.array([ln_sum(ln_weight + n * x - mu * math.exp(x)) for x in ln_energies])


def energy_limit_erg(likelihood: EnergyLikelihood, prior_top_erg: float) -> float | None:
    """The energy above the likelihood's peak at which it has fallen to a tenth, if it does."""
    if likelihood.hidden_fraction >= 0.1:
        return None
    ln_at = partial(ln_likelihood, likelihood.ln_by_node)
    # The curve is smooth, so zoom in twice: on its peak, then on the crossing.
    grid = _COARSE_LN_ENERGIES
    values = ln_at(grid)
    around = grid[values.argmax()] + np.linspace(-1.5, 1.5, 16)
    grid, values = np.append(grid, around), np.append(values, ln_at(around))
    target = values.max() - _LN_10
    last = grid[values >= target].max()
    if last >= _COARSE_LN_ENERGIES[-1]:
        return None
    between = np.linspace(last, grid[grid > last].min(), 12)
    crossing = np.interp(-target, -ln_at(between), between)
    return prior_top_erg * math.exp(crossing)
