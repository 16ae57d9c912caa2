"""The three ways to compute K, the odds that a GW trigger is noise."""

import math
from dataclasses import replace

import healpy
import numpy as np
import pytest

from gwnu.model.skymap import SkyMap
from gwnu.model.times import YEAR_S
from gwnu.search.likelihood.noise import signal_rate_hz, snr_density
from support.codes import raises_code
from support.events import TRIGGER, default_search, event, neutrino
from support.literal import antenna

FAINT = replace(TRIGGER, significant=False, p_terrestrial=0.8, far_hz=50 / YEAR_S)


def noise_odds(trigger, **settings):
    return event(trigger=trigger, **settings).hypotheses.noise_odds


def test_a_significant_alert_is_taken_as_real_unless_configured():
    assert noise_odds(replace(FAINT, significant=True)) == 0
    assert noise_odds(
        replace(FAINT, significant=True), noise={"for_significant": True}
    ) == pytest.approx(4)


def test_k_comes_from_p_terrestrial_or_else_from_the_far():
    assert noise_odds(FAINT) == pytest.approx(4)
    assert noise_odds(replace(FAINT, p_terrestrial=None)) == pytest.approx(5)


def test_terrestrial_of_one_leaves_finite_odds():
    search = event(trigger=replace(FAINT, p_terrestrial=1.0))
    assert search.hypotheses.noise_odds == pytest.approx(1e6, rel=1e-5)
    assert 0 < search.analyse([neutrino()]).result.odds < 1e-5


def test_time_slides_come_first_if_the_snr_is_known(tmp_path):
    snrs = 7 + np.random.default_rng(0).exponential(0.5, 50_000)
    path = tmp_path / "snrs"
    np.savetxt(path, snrs, "%.2f", header="time slides")
    noise = {"snr_file": path, "snr_rate_hz": 1e-4}
    assert noise_odds(FAINT, noise=noise) == pytest.approx(4)
    search = event(trigger=replace(FAINT, snr=9), noise=noise)
    signal_hz = signal_rate_hz(default_search().priors, 100, 9, search.hypotheses.sky)
    expected = 1e-4 * 2 * math.exp(-4) / signal_hz
    assert search.hypotheses.noise_odds == pytest.approx(expected, rel=0.15)


def test_the_noise_density_keeps_its_last_value():
    snrs = np.sort(7 + np.random.default_rng(0).exponential(0.5, 5000))
    assert snr_density(snrs, 50) == snr_density(snrs, snrs[-1]) > 1e-5


def test_a_bad_snr_is_refused_by_its_line(tmp_path):
    (path := tmp_path / "snrs").write_text("8.1\nnan\n")
    with raises_code("bad-value", "snrs: line 2: 'nan'"):
        noise_odds(FAINT, noise={"snr_file": path, "snr_rate_hz": 1})


def test_w_is_the_rate_of_simulated_detections():
    """Scatter sources through space and count them by SNR.

    A map that says nothing beyond the paper's reference distributions (f_A over the sky, r over
    distance) must give that rate as W.
    """
    priors = default_search().priors
    rng = np.random.default_rng(5)
    snr = 10.0
    pixels = 12 * 16**2

    antenna_pattern = antenna(
        priors, TRIGGER, *np.radians(healpy.pix2ang(16, np.arange(pixels), nest=True, lonlat=True))
    )
    count = 4_000_000
    edge_mpc = priors.kappa_mpc * 10**0.5 / priors.snr_min
    r = edge_mpc * rng.random(count) ** (1 / 3)
    snrs = (
        priors.kappa_mpc
        * 10 ** rng.uniform(-1, 0.5, count)
        * rng.choice(antenna_pattern, count)
        / r
    )
    simulated_hz = 100 / YEAR_S * np.sum(np.abs(snrs - snr) < 0.25) / 0.5 / np.sum(snrs > 8)

    near, far = (priors.kappa_mpc * energy**0.5 / snr for energy in priors.gw_energy_msun)
    levels = (np.arange(60) + 0.5) / 60
    density = antenna_pattern / (antenna_pattern.mean() * 4 * np.pi)
    rates = []
    for distance in np.sqrt(near**2 + levels * (far**2 - near**2)):
        layers = np.full(pixels, distance), np.full(pixels, 0.03 * distance)
        search = event(
            SkyMap(np.full(pixels, 4), np.arange(pixels), density, *layers),
            replace(TRIGGER, snr=snr),
        )
        rates.append(signal_rate_hz(priors, 100, snr, search.hypotheses.sky))
    assert np.mean(rates) == pytest.approx(simulated_hz, rel=0.04)
