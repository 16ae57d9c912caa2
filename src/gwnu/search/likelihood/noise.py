"""K: how many noise triggers there are for each astrophysical one like this."""

import math

import numpy as np

from gwnu.model.events import Trigger
from gwnu.model.skymap import Floats
from gwnu.model.times import YEAR_S
from gwnu.search.likelihood.kernels.moments import ANTENNA_FLOOR
from gwnu.search.likelihood.sky import PreparedSky
from gwnu.settings.search import Priors, SearchSettings

ASTROPHYSICAL_PER_E_FOLD_HZ = 10 / YEAR_S  # alerts for each e-fold of false-alarm rate
_MOST_TERRESTRIAL = 1 - 1e-6


def noise_odds(
    settings: SearchSettings, trigger: Trigger, sky: PreparedSky, slide_snrs: Floats | None
) -> tuple[float, list[str]]:
    """K by the first way that applies, and warnings."""
    noise = settings.noise
    if trigger.significant and not noise.for_significant:
        return 0.0, []
    if slide_snrs is not None and noise.snr_rate_hz and trigger.snr is not None:
        noise_hz = noise.snr_rate_hz * snr_density(slide_snrs, trigger.snr)
        signal_hz = signal_rate_hz(settings.priors, noise.detections_per_yr, trigger.snr, sky)
        note = "K comes from time slides, but the population tables take it from the FAR."
        return min(noise_hz / signal_hz, 1e100), [note]
    if trigger.p_terrestrial is not None:
        p = min(trigger.p_terrestrial, _MOST_TERRESTRIAL)
        return p / (1 - p), []
    if trigger.far_hz is not None:
        return trigger.far_hz / ASTROPHYSICAL_PER_E_FOLD_HZ, []
    return 0.0, ["Nothing says how likely the GW is to be noise, so it is taken as real."]


def snr_density(sorted_snrs: Floats, snr: float) -> float:
    """P_emp(ρ), smoothed over neighbours in rank and flat beyond the ends.

    A fixed kernel would fall to zero between the few loudest triggers, and K with it.
    """
    values, counts = np.unique(sorted_snrs, return_counts=True)  # files are often rounded
    below = counts.cumsum() - counts / 2
    neighbours = np.ceil((sorted_snrs.size - below) ** (2 / 3)) + 2
    rank = np.arange(values.size)
    low = np.minimum(np.searchsorted(below, below - neighbours), np.maximum(rank - 1, 0))
    high = np.minimum(np.searchsorted(below, below + neighbours), values.size - 1)
    density = (below[high] - below[low]) / (sorted_snrs.size * (values[high] - values[low]))
    return float(np.exp(np.interp(snr, values, np.log(density))))


def signal_rate_hz(priors: Priors, detections_per_yr: float, snr: float, sky: PreparedSky) -> float:
    """W: the rate of astrophysical triggers per unit SNR, as favoured by this map's distances."""
    least, greatest = priors.gw_energy_msun
    ln_range, kappa = math.log(greatest / least), priors.kappa_mpc
    pattern = np.maximum(np.sqrt(sky.kernel.sources.antenna[:, :-1]), ANTENNA_FLOOR)
    solid_angle = np.cos(np.radians(np.arange(-90, 91)))[:, None] * math.radians(1) ** 2
    # The density of sources that gives the observed rate above the least SNR.
    mean_reach_mpc3 = (
        (kappa / priors.snr_min) ** 3 * (greatest**1.5 - least**1.5) / (1.5 * ln_range)
    )
    volume_mpc3 = np.sum(pattern**3 * solid_angle) / 3 * mean_reach_mpc3
    density_hz_mpc3 = detections_per_yr / YEAR_S / volume_mpc3
    n_omega = np.sum(pattern * solid_angle)
    n_r = kappa**2 * (greatest - least) / (2 * snr**2)
    return float(density_hz_mpc3 * 2 / (snr * ln_range) * n_omega * n_r / sky.scale)
