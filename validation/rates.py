"""p-values at rates other than the nominal one, and calibration from simulated triggers."""

import tempfile
from pathlib import Path

import numpy as np

from gwnu.batch.calibrate import runner
from gwnu.batch.calibrate.automatic import make_automatic_tables
from gwnu.batch.calibrate.candidates import one_per_event
from gwnu.batch.jobs.executors import executor
from gwnu.io.calibration import automatic
from gwnu.io.calibration.file import load_tables
from gwnu.model.result import DetectorCoverage, Population
from gwnu.model.times import DAY_S
from gwnu.observation.rates import RATE_SPAN_S, measured_hz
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
    """Score back-to-back windows of a long stream, each at the rate of the preceding day."""
    model, source = (
        search_with(detector=detector("", halved(default_stream().response, parity))["file"])
        for parity in (0, 1)
    )
    [stream] = source.network().streams
    rng = np.random.default_rng(0)
    rows = []
    for name, rate_profile in RATE_PROFILES.items():
        starts_s = RATE_SPAN_S + 1000.0 * np.arange(maps * each)
        time_s, p = _stream_times(rate_profile, starts_s[-1], rng), []
        spans = (time_s[slice(*time_s.searchsorted([s - RATE_SPAN_S, s]))] for s in starts_s)
        windows = [
            (measured_hz(span, NOMINAL_HZ), s) for span, s in zip(spans, starts_s, strict=True)
        ]
        for number, candidate in enumerate(real_maps(maps)):
            event, gw_s = prepare(model, candidate), candidate.trigger.time_s
            for rate_hz, start_s in sorted(windows[number::maps]):  # so that trials are shared
                drawn = background(
                    stream, gw_s - 500, gw_s + 500, NOMINAL_HZ * rate_profile(start_s + 500), rng
                )
                coverage = [DetectorCoverage(name="icecube", rate_hz=rate_hz)]
                ln_odds = event.odds(drawn, coverage).ln_odds
                significance = event.trials(drawn, coverage).significance()
                p.append(significance.survival_function_for(ln_odds).at(ln_odds).value)
        rows += [[name, *row] for row in counts_below(np.array(p))]
    return table(["rate", "windows", "p ≤", "count", "expected", "difference, σ"], rows)


def _ratios(estimate, truth):
    """Return estimated over true p-value, at the odds where the true one equals each level."""
    return [
        f"{estimate(ln_odds_at(truth, p)).value / p:.2f}" if p < truth.p[0] else "–" for p in LEVELS
    ]


def population():
    candidates = one_per_event([DATA / "skymaps"], lambda *_: None, print)
    rows = []
    shipped = default_search()
    for rate_factor in (1 / 3, 3):
        search = search_with(trials=3000, priors={"neutrino_rate_hz": rate_factor * NOMINAL_HZ})
        version = search.network().model_version
        with tempfile.TemporaryDirectory() as folder, executor(None, 2) as pool:
            tables = runner.calibrate(
                candidates, search.settings, pool, Path(folder), int, [f"energy.{version}"]
            )
        rate_profiles = RateProfiles((RateProfile(rate_factor),), search.priors.window_s)
        for kind in Population:
            survival = shipped.population_survival(kind, EnergyTerm.ENERGY, shipped.network())
            truth = tables.survival_functions[CalibrationKey(kind, EnergyTerm.ENERGY, version)]
            ratios = _ratios(
                lambda x, c=survival, k=rate_profiles: p_value_at_rates(c, x, k, [1]), truth
            )
            rows.append([f"{rate_factor:.2g}", kind, *ratios])
    return table(["rate / set rate", "population", *(f"{p:.0e}" for p in LEVELS)], rows)


def self_made():
    shipped, rows = default_search(), []
    version = shipped.network().model_version
    with tempfile.TemporaryDirectory() as folder, executor(None, 2) as pool:
        models = [
            f"{energy_term}.{version}" for energy_term in (EnergyTerm.ENERGY, EnergyTerm.NO_ENERGY)
        ]
        make_automatic_tables(
            shipped.settings, models, automatic.SIMULATED_TRIGGERS, Path(folder), pool, int
        )
        for model in models:
            for key, survival in load_tables(
                Path(folder, f"{model}.npz")
            ).survival_functions.items():
                rows.append(
                    [
                        key.energy_term,
                        key.population,
                        *_ratios(survival.at, shipped.tables.survival_functions[key]),
                    ]
                )
    return table(["neutrinos", "population", *(f"{p:.0e}" for p in LEVELS)], rows)
