"""The likelihood kernels against a brute-force sum over subsets of the neutrinos."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gwnu.model.events import Sample
from gwnu.model.skymap import SkyMap
from support.events import TRIGGER, event, neutrino, search_with
from support.literal import NSIDE, Literal

# Whole seconds. The first and last are too far apart in time to share a source.
GROUP = [
    neutrino("a", -330, ra_deg=119, dec_deg=-9, sigma_deg=1.2, energy_gev=3e5),
    neutrino("b", -20, ra_deg=121, dec_deg=-8, sigma_deg=1.6, energy_gev=8e4),
    neutrino("c", 90, ra_deg=120, dec_deg=-10.5, sigma_deg=1.0, energy_gev=2e6),
    neutrino("d", 210, ra_deg=120.5, dec_deg=-9, sigma_deg=1.4, energy_gev=None),
]
ALERTS = [replace(track, sample=Sample.ALERTS, signalness=0.4) for track in GROUP[:3]]
AT_POLE = [
    neutrino("a", 0, ra_deg=0, dec_deg=90, sigma_deg=1.5, energy_gev=2e4),
    neutrino("b", 40, ra_deg=200, dec_deg=88.5, sigma_deg=1.2, energy_gev=9e3),
]

# Each case has neutrinos, priors, changes to the trigger, and whether the map has distances.
CASES = {
    "four neutrinos": (GROUP, {}, {}, True),
    "a pair at the pole": (AT_POLE, {}, {}, True),
    "no distances": (GROUP[:3], {}, {"snr": 20}, False),
    "a cut by SNR": (GROUP[:3], {}, {"snr": 14}, True),
    "uneven windows": (
        GROUP,
        {"gw_window_s": (-500, 260), "neutrino_window_s": (-100, 160)},
        {},
        True,
    ),
    "no GW window": (GROUP[1:], {"gw_window_s": (0, 0), "beta": 0.3}, {}, True),
    "bright sources": (GROUP[1:], {"neutrino_energy_erg": (1e50, 1e54), "alpha": 0.4}, {}, True),
    "signalness": (ALERTS, {}, {"instruments": ("L1", "V1", "K1")}, True),
}


@pytest.mark.parametrize("name", CASES)
def test_against_a_sum_over_subsets(name):
    neutrinos, priors, changes, has_distances = CASES[name]
    rng = np.random.default_rng(1)
    pixels = 12 * NSIDE**2
    density = rng.uniform(0.5, 1.5, pixels)
    density /= density.mean() * 4 * np.pi
    mu, sigma = rng.uniform(-60, 300, pixels), rng.uniform(60, 90, pixels)
    mu[rng.random(pixels) < 0.2] = np.inf  # a fifth of the probability has no distance
    layers = (mu, sigma) if has_distances else (None, None)
    trigger = replace(TRIGGER, significant=False, p_terrestrial=0.75, **changes)
    sample = neutrinos[0].sample
    search = search_with(priors=priors)
    skymap = SkyMap(np.full(pixels, 4), np.arange(pixels), density, *layers)
    prepared = event(skymap, trigger, sample, priors=priors)
    computed = prepared.odds(neutrinos)

    response = search.instruments.icecube.response
    signal_fraction = 0.1 if sample is Sample.ALERTS else 1
    literal = Literal(response, search.priors, trigger, density, *layers, signal_fraction)
    b_signal, b_zero, chance, membership = literal.solve(neutrinos)
    alpha = search.priors.alpha
    odds = alpha * b_signal / (alpha * b_zero + 1 - alpha + 3 * (1 + chance))
    assert math.exp(computed.ln_signal) == pytest.approx(b_signal, rel=0.01)
    assert prepared.hypotheses.sky.b_zero == pytest.approx(b_zero, rel=0.002)
    assert math.exp(computed.ln_chance) == pytest.approx(chance, rel=0.02)
    assert math.exp(computed.ln_odds) == pytest.approx(odds, rel=0.02)
    assert computed.membership == pytest.approx(membership, abs=0.005)
