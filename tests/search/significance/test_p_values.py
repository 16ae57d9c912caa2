"""p-values against unweighted trials, and the guarantees on their errors and bounds."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gwnu.model.events import Sample
from gwnu.model.result import DetectorCoverage, Population
from gwnu.model.times import DAY_S, YEAR_S
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.significance.p_values import QUICK_BELOW
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.survival import LOG10_ODDS
from gwnu.search.significance.trials import Trials
from gwnu.simulate.neutrinos import background
from support.codes import codes
from support.events import (
    T0,
    TRIGGER,
    default_stream,
    event,
    neutrino,
    skymap,
    stray,
)


def p_value_of(search, neutrinos):
    """Return the p-value with its two errors apart."""
    return search.trials().significance().p_value(search.odds(neutrinos).ln_odds)


@pytest.mark.parametrize(
    "kind", ["energy", *(pytest.param(k, marks=pytest.mark.long) for k in ("no energy", "noise"))]
)
@pytest.mark.slow
def test_p_values_of_plain_background_are_uniform(kind):
    trigger = replace(TRIGGER, significant=kind != "noise", p_terrestrial=0.9)
    search = event(skymap(120, 5, length_deg=25, width_deg=8, distance_mpc=60), trigger)
    survival = (
        search.trials()
        .significance(EnergyTerm.NO_ENERGY if kind == "no energy" else EnergyTerm.ENERGY)
        .quick
    )
    rng = np.random.default_rng(7)
    stream = default_stream()
    windows = 3000
    p = []
    for _ in range(windows):
        drawn = background(stream, T0 - 500, T0 + 500, 6.4e-3, rng)
        if kind == "no energy":
            drawn = [replace(n, energy_gev=None) for n in drawn]
        p.append(survival.at(search.odds(drawn).ln_odds).value)
    for level in (0.5, 0.1, 0.01):
        error = np.hypot(np.sqrt(windows * level * (1 - level)), 0.015 * windows * level)
        assert abs(np.sum(np.array(p) <= level) - windows * level) < 3 * error


@pytest.mark.long
def test_the_error_of_the_trials_is_the_scatter_between_seeds():
    estimates = [p_value_of(event(seed=seed, trials=3000), [neutrino()]) for seed in range(12)]
    scatter = np.std([p.value for p in estimates], ddof=1)
    assert 0.5 < scatter / np.mean([p.error for p in estimates]) < 2


def test_the_default_is_good_to_5_percent_and_the_same_on_any_threads():
    searches, tracks = [event(threads=n) for n in (1, 3)], [neutrino(dt_s=250)]
    one, three = (search.analyse(tracks).result for search in searches)
    assert one == three
    assert 0.003 < one.p_value < 0.03
    assert p_value_of(searches[0], tracks).error < 0.025 * one.p_value
    assert one.p_value_error < 0.05 * one.p_value


def test_tail_trials_belong_to_their_analysis_whatever_was_analysed_since():
    """In the daemon, one thread runs them while another scores the event at a newer rate."""
    search = event(trials=1500)
    pair = [neutrino("a"), neutrino("b", 60, energy_gev=1500)]
    first = search.analyse(pair)
    assert first.tail_pending
    search.analyse(pair, [DetectorCoverage(name="icecube", rate_hz=0.004)])
    first.trials.run_tail()
    assert not search.analyse(pair).tail_pending


@pytest.mark.slow
def test_the_tail_starts_as_a_bound_and_is_never_zero():
    search = event(trials=4000)
    pair = [neutrino("a"), neutrino("b", 60, energy_gev=1500)]
    assert not search.analyse([neutrino()]).tail_pending
    first = search.analyse(pair)
    assert first.tail_pending
    assert (first.result.p_value_is_bound, first.result.p_value_error) == (True, None)
    first.trials.run_tail()
    second = search.analyse(pair)
    assert (second.tail_pending, second.result.p_value_is_bound) == (False, False)
    assert 1e-8 < second.result.p_value < first.result.p_value
    assert p_value_of(search, pair).error < 0.1 * second.result.p_value
    beyond = search.analyse([neutrino(str(i), i, energy_gev=1e6) for i in range(5)])
    assert not beyond.tail_pending
    assert beyond.result.p_value_is_bound
    assert 0 < beyond.result.p_value < 3e-7
    assert "p-value-bound" in codes(beyond.result.warnings)


def test_a_neutrinos_own_p_is_the_one_that_it_gives_alone():
    search = event()
    weak = neutrino("weak", 300, ra_deg=127, dec_deg=24, energy_gev=800)
    listed = {n.id: n for n in search.analyse([neutrino(), weak, stray()]).result.neutrinos}
    assert listed["weak"].p_value == search.analyse([weak]).result.p_value
    assert [listed[name].coincident for name in ("nu", "stray")] == [True, False]
    assert listed["stray"].misses_map


def test_no_neutrino_and_no_trials():
    empty = event().analyse([]).result
    assert (empty.odds, empty.log10_odds, empty.p_value, empty.p_population) == (0, None, 1, 1)
    skipped = event(trials=0).analyse([neutrino()]).result
    assert (skipped.p_value, skipped.p_population, skipped.far_hz) == (None, None, None)


@pytest.mark.parametrize(
    ("changes", "population", "rate_hz"),
    [
        ({}, Population.SIGNIFICANT, 100 / YEAR_S),
        ({"significant": False}, Population.LOW_SIGNIFICANCE, 10 / DAY_S),
        ({"significant": False, "burst": True}, Population.BURST, 5 / DAY_S),
    ],
)
def test_the_shipped_tables_give_a_far(changes, population, rate_hz):
    result = event(trigger=replace(TRIGGER, **changes)).analyse([neutrino()]).result
    assert result.population is population
    assert result.far_hz == pytest.approx(result.p_population * rate_hz, rel=1e-9, abs=0)


def test_a_nearby_source_ranks_higher_in_the_population():
    near, far = (
        event(skymap(120, 20, distance_mpc=d)).analyse([neutrino()]).result for d in (200, 4000)
    )
    assert near.p_value == pytest.approx(far.p_value, rel=0.15)
    assert near.p_population < far.p_population / 10


@pytest.mark.parametrize(
    "priors", [{"neutrino_rate_hz": 3.7e-3}, {"gw_window_s": (0, 0)}, {"alpha": 0.5}]
)
def test_tables_of_another_model_are_not_used(priors):
    result = event(priors=priors, trials=500).analyse([neutrino()]).result
    assert (result.p_population, result.far_hz) == (None, None)
    assert "uncalibrated" in codes(text for text in result.warnings if "gwnu calibrate" in text)


def test_the_track_rate_does_not_affect_public_alerts():
    search = event(sample=Sample.ALERTS, priors={"neutrino_rate_hz": 3.7e-3})
    assert search.analyse([]).result.p_population == 1


def test_a_null_runs_a_quarter_of_the_trials_and_an_empty_window_none(monkeypatch):
    batches_run = []
    original_batch = Trials._result

    def counted_batch(*arguments):
        batches_run.append(1)
        return original_batch(*arguments)

    monkeypatch.setattr(Trials, "_result", counted_batch)
    search = event(trials=1500)
    counts = []
    for neutrinos in ([], [neutrino(dt_s=490, energy_gev=700)], [neutrino()]):
        counts.append((search.analyse(neutrinos).result.p_value < QUICK_BELOW, len(batches_run)))
    assert counts == [(False, 0), (False, 4), (True, 16)]


@pytest.mark.parametrize("seed", range(6))
def test_p_values_fall_with_the_odds_whatever_has_been_run(seed):
    fresh, prepared = (event(trials=300, seed=seed).trials().significance() for _ in range(2))
    prepared.run_quick()
    ln_odds_at_switch = math.log(10) * LOG10_ODDS[np.argmax(fresh.rough.p < QUICK_BELOW)]
    ln_odds = ln_odds_at_switch + np.linspace(-0.2, 0.2, 800)
    p_values = [fresh.p_value(x).value for x in ln_odds]
    assert p_values == [prepared.p_value(x).value for x in ln_odds]
    assert np.diff(p_values).max() <= 0


@pytest.mark.slow
def test_few_trials_do_not_bias_large_p_values():
    trials = Trials(event(skymap(120, 20, length_deg=10, width_deg=2)).hypotheses)
    many = trials.survival_function(TrialPlan.quick(24_000), 0, threads=1)
    i = np.argmax(many.p < 0.5)
    few = [trials.survival_function(TrialPlan.quick(100), seed, 1).p[i] for seed in range(25)]
    assert np.mean(few) == pytest.approx(many.p[i], rel=0.05)
