"""p-values at other rates than the set one, and tables from simulated triggers."""

import tempfile
from pathlib import Path

import numpy as np

from gwnu.batch.calibrate import runner
from gwnu.batch.calibrate.candidates import one_per_event
from gwnu.batch.jobs.executors import executor
from gwnu.io.calibration import automatic
from gwnu.io.calibration.file import load_tables
from gwnu.model.result import DetectorCoverage, Population
from gwnu.model.times import DAY_S
from gwnu.observation.rates import SPAN_S, measured_hz
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.response.rate_profile import RateProfile, RateProfiles
from gwnu.search.significance.population import CalibrationKey, p_value_at_rates
from gwnu.simulate.neutrinos import background
from support.data import DATA
from support.detectors import detector
from support.events import default_search, default_stream, search_with
from support.pages import table
from validation.common import counts_below, halved, ln_odds_at, prepare, real_maps

NOMINAL_HZ = 6.4e-3
RATE_PROFILES = {
    "a third": lambda time_s: 1 / 3 + 0 * time_s,
    "three times": lambda time_s: 3 + 0 * time_s,
    "±15% over 30 days": lambda time_s: 1 + 0.15 * np.sin(2 * np.pi * time_s / (30 * DAY_S)),
}
LEVELS = (1e-2, 1e-3, 1e-4, 1e-5)


def _stream_times(rate_profile, length_s, rng):
    time_s = np.sort(rng.uniform(0, length_s, rng.poisson(3 * NOMINAL_HZ * length_s)))
    return time_s[3 * rng.random(time_s.size) < rate_profile(time_s)]


def retimed(maps=8, each=2500):
    """Back-to-back windows of one long stream, each with the rate of its own day before."""
    model, source = (
        search_with(detector=detector("", halved(default_stream().response, parity))["file"])
        for parity in (0, 1)
    )
    [stream], rng, rows = source.network().streams, np.random.default_rng(0), []
    for name, rate_profile in RATE_PROFILES.items():
        starts_s = SPAN_S + 1000.0 * np.arange(maps * each)
        time_s, p = _stream_times(rate_profile, starts_s[-1], rng), []
        spans = (time_s[slice(*time_s.searchsorted([s - SPAN_S, s]))] for s in starts_s)
        windows = [
            (measured_hz(span, NOMINAL_HZ), s) for span, s in zip(spans, starts_s, strict=True)
        ]
        for number, candidate in enumerate(real_maps(maps)):
            event, gw_s = prepare(model, candidate), candidate.trigger.time_s
            for rate_hz, start_s in sorted(windows[number::maps]):  # so that trials are shared
                drawn = background(
                    stream, gw_s - 500, gw_s + 500, NOMINAL_HZ * rate_profile(start_s + 500), rng
                )
                heard = [DetectorCoverage(name="icecube", rate_hz=rate_hz)]
                ln_odds = event.odds(drawn, heard).ln_odds
                significance = event.trials(drawn, heard).significance()
                p.append(significance.survival_function_for(ln_odds).at(ln_odds).value)
        rows += [[name, *row] for row in counts_below(np.array(p))]
    return table(["rate", "windows", "p ≤", "count", "expected", "difference, σ"], rows)


def _ratios(estimate, truth):
    """At the odds where the true curve has each of the levels."""
    return [
        f"{estimate(ln_odds_at(truth, p)).value / p:.2f}" if p < truth.p[0] else "–" for p in LEVELS
    ]


def population():
    subjects, rows = one_per_event([DATA / "skymaps"], lambda *_: None), []
    shipped = default_search()
    for rate_profile in (1 / 3, 3):
        search = search_with(trials=3000, priors={"neutrino_rate_hz": rate_profile * NOMINAL_HZ})
        version = search.network().model_version
        with tempfile.TemporaryDirectory() as folder, executor(None, 2) as pool:
            made = runner.calibrate(
                subjects, search.settings, pool, Path(folder), int, [f"energy.{version}"]
            )
        rate_profiles = RateProfiles((RateProfile(rate_profile),), search.priors.window_s)
        for kind in Population:
            curve = shipped.population_survival(kind, EnergyTerm.ENERGY, shipped.network())
            truth = made.curves[CalibrationKey(kind, EnergyTerm.ENERGY, version)]
            ratios = _ratios(
                lambda x, c=curve, k=rate_profiles: p_value_at_rates(c, x, k, [1]), truth
            )
            rows.append([f"{rate_profile:.2g}", kind, *ratios])
    return table(["rate / set rate", "population", *(f"{p:.0e}" for p in LEVELS)], rows)


def self_made():
    shipped, rows = default_search(), []
    version = shipped.network().model_version
    with tempfile.TemporaryDirectory() as folder, executor(None, 2) as pool:
        models = [f"{mode}.{version}" for mode in (EnergyTerm.ENERGY, EnergyTerm.NO_ENERGY)]
        automatic.make_automatic_tables(
            shipped.settings, models, automatic.TRIGGERS, Path(folder), pool, int
        )
        for model in models:
            for key, curve in load_tables(Path(folder, f"{model}.npz")).curves.items():
                rows.append(
                    [
                        key.energy_term,
                        key.population,
                        *_ratios(curve.at, shipped.tables.curves[key]),
                    ]
                )
    return table(["neutrinos", "population", *(f"{p:.0e}" for p in LEVELS)], rows)
