"""Measured background rates, and storms: bursts of background from a detector fault."""

from dataclasses import replace

import numpy as np
import pytest

from gwnu.model.events import Sample
from gwnu.model.result import DetectorCoverage
from gwnu.observation.rates import measured_hz
from gwnu.search.response.rate_profile import RateProfile, RateProfiles
from gwnu.simulate.neutrinos import SignalInjector, background
from gwnu.simulate.skymaps import unit_vector
from support.codes import codes
from support.detectors import from_detector, two_detectors
from support.events import DEC, RA, T0, default_stream, event, neutrino

NOMINAL_HZ = 6.4e-3
DAY_S = 86_400


def times(rate_hz, start_s=0, stop_s=DAY_S, seed=0):
    """Return the arrival times (s) of a Poisson process, unsorted."""
    rng = np.random.default_rng(seed)
    return rng.uniform(start_s, stop_s, rng.poisson(rate_hz * (stop_s - start_s))).tolist()


def storm(count, length_s=1000, seed=0):
    """Return about `count` background tracks within `length_s`, centred on the GW."""
    rng = np.random.default_rng(seed)
    return background(default_stream(), T0 - length_s / 2, T0 + length_s / 2, count / length_s, rng)


DAYS = {
    "steady": times,
    "with an outage": lambda hz, seed: (
        times(hz, 0, 30_000, seed) + times(hz, 55_000, DAY_S, seed + 99)
    ),
    "with a storm": lambda hz, seed: times(hz, seed=seed) + times(2, 5000, 5450, seed),
    "just begun": lambda hz, seed: times(hz, 50_000, DAY_S, seed),
}


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("factor", [1 / 3, 1, 3])
def test_a_day_gives_its_rate(day, factor):
    rates_hz = np.array(
        [measured_hz(DAYS[day](factor * NOMINAL_HZ, seed=seed), NOMINAL_HZ) for seed in range(40)]
    )
    seen = np.sum(np.array(DAYS[day](factor * NOMINAL_HZ, seed=0)) > 5450)
    pull = 8 / seen  # the setting counts for eight tracks
    assert rates_hz.mean() == pytest.approx(factor * NOMINAL_HZ, rel=0.025 + pull)
    assert rates_hz.std() < 0.15 * rates_hz.mean()


@pytest.mark.parametrize(
    "times_s",
    [
        [],
        [5.0] * 100,
        times(NOMINAL_HZ, 0, 2000),
        [
            t
            for start in range(0, DAY_S, 4000)
            for t in times(NOMINAL_HZ, start, start + 1000, start)
        ],
        times(NOMINAL_HZ / 10),
    ],
    ids=["nothing", "one time", "too short", "windows of other events", "the highest energies"],
)
def test_an_excerpt_is_not_a_slow_stream(times_s):
    assert measured_hz(times_s, NOMINAL_HZ) is None


@pytest.mark.parametrize("length_s", [1000, 2000, 4000])
def test_excerpts_around_a_days_alerts_never_pass_for_a_much_slower_stream(length_s):
    for seed in range(30):
        all_times = np.array(times(NOMINAL_HZ, seed=seed))
        starts = np.array(times(15 / DAY_S, seed=seed + 99))
        near = (np.abs(all_times[:, None] - starts) < length_s / 2).any(axis=1)
        assert (measured_hz(all_times[near], NOMINAL_HZ) or NOMINAL_HZ) > 0.7 * NOMINAL_HZ


def test_few_tracks_are_pulled_towards_the_setting():
    hours, day = (
        measured_hz(np.arange(0, span_s, 3 / NOMINAL_HZ), NOMINAL_HZ) for span_s in (15_000, DAY_S)
    )
    assert NOMINAL_HZ / 3 < day < 0.95 * hours < NOMINAL_HZ / 2


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_a_measured_rate_does_what_setting_it_would(factor):
    coverage = [DetectorCoverage(name="icecube", rate_hz=factor * NOMINAL_HZ)]
    tracks = [neutrino(), neutrino("b", 300, ra_deg=RA + 2.4)]
    measured = event(trials=3000).analyse(tracks, coverage).result
    configured = (
        event(trials=3000, priors={"neutrino_rate_hz": factor * NOMINAL_HZ}).analyse(tracks).result
    )
    assert (measured.odds, measured.e_iso_limit_erg) == pytest.approx(
        (configured.odds, configured.e_iso_limit_erg)
    )
    assert measured.p_value == pytest.approx(configured.p_value, rel=0.05)
    assert [coverage.rate_from for coverage in (*measured.detectors, *configured.detectors)] == [
        "measured",
        "setting",
    ]


def test_each_detector_has_its_own_rate():
    pair = [neutrino(), *from_detector("sea", neutrino(dt_s=400, ra_deg=RA + 2.4))]
    measured = event(trials=3000, detectors=two_detectors()).analyse(
        pair, [DetectorCoverage(name="icecube"), DetectorCoverage(name="sea", rate_hz=9e-3)]
    )
    configured = event(
        trials=3000, detectors=[two_detectors()[0] | {"rate_hz": 9e-3}, two_detectors()[1]]
    ).analyse(pair)
    assert measured.result.odds == pytest.approx(configured.result.odds)
    assert measured.result.p_value == pytest.approx(configured.result.p_value, rel=0.15)


def test_the_population_allows_for_the_rate():
    """At three times the rate there are three times the tracks, each with a third of the odds."""
    prepared = event(trials=300)
    coverage = [DetectorCoverage(name="icecube", rate_hz=3 * NOMINAL_HZ)]
    usual, faster = (
        prepared.analyse([neutrino()], detectors).result for detectors in ((), coverage)
    )
    assert faster.p_population == pytest.approx(1 - (1 - usual.p_population) ** 3)


def test_times_follow_the_rate_profile():
    rate_profiles = RateProfiles((RateProfile(2, 18, -100, 0),), (-500, 500))
    detector_index = np.zeros(10_000, int)
    dt_s = rate_profiles.times(
        detector_index, (np.arange(detector_index.size) + 0.5) / detector_index.size
    )
    assert np.histogram(dt_s, [-500, -100, 0, 500])[0] == pytest.approx([2222, 5000, 2778], abs=1)
    assert rate_profiles.mean(detector_index)[0] == 3.6
    assert rate_profiles.at(detector_index[:3], np.array([-101, -50, 1])).tolist() == [2, 18, 2]


@pytest.mark.parametrize(("count", "length_s"), [(40, 1000), (900, 1000), (16, 5), (200, 60)])
def test_a_storm_is_scored_at_its_own_rate_and_gives_no_limit(count, length_s):
    tracks = storm(count, length_s)
    result = event(trials=1500).analyse(tracks).result
    [coverage] = result.detectors
    assert (coverage.rate_from, result.coverage.complete, result.e_iso_limit_erg) == (
        "storm",
        False,
        None,
    )
    assert coverage.rate_hz == pytest.approx(len(tracks) / length_s, rel=0.4)
    assert "storm" in codes(text for text in result.warnings if "icecube" in text)
    assert min(result.p_value, result.p_population) > 0.01
    assert sum(track.coincident for track in result.neutrinos) <= 1


def test_a_short_storm_costs_a_track_outside_it_little():
    prepared = event(trials=1500)
    track = neutrino(dt_s=-100, energy_gev=2e4)
    calm, stormy = (prepared.analyse([track, *more]).result for more in ([], storm(200, 5)))
    assert stormy.odds == pytest.approx(calm.odds, rel=0.05)
    assert stormy.p_value < 0.01


def test_ordinary_windows_are_no_storms():
    prepared = event(trials=0)
    tracks = [replace(track, time_s=T0) for track in storm(50)[:8]]  # times to the hour
    assert prepared.trials(tracks).rates.are_nominal
    for seed in range(300):
        tracks = storm(6.4, seed=seed)
        assert prepared.trials(tracks).rates.are_nominal


@pytest.mark.parametrize(("count", "length_s"), [(3, 1), (30, 1), (100, 400)])
def test_a_burst_from_one_spot_is_no_storm(count, length_s):
    rng = np.random.default_rng(count)
    burst = SignalInjector(default_stream()).draw(
        unit_vector(RA, DEC), T0 + rng.uniform(0, length_s, count), rng
    )
    result = event(trials=300).analyse(burst + storm(6.4)).result
    assert (result.detectors[0].rate_from, result.coverage.complete) == ("setting", True)
    assert result.log10_odds > count


def test_a_storm_in_one_detector_leaves_the_others_limit_and_preselected_tracks_are_never_one():
    result = (
        event(trials=0, detectors=two_detectors()).analyse(from_detector("sea", *storm(50))).result
    )
    alone = event(trials=0, detectors=two_detectors()[1:]).analyse([]).result
    assert [coverage.rate_from for coverage in result.detectors] == ["setting", "storm"]
    assert result.e_iso_limit_erg == alone.e_iso_limit_erg
    assert event(sample=Sample.FOLLOWUP, trials=0).analyse(storm(50)).result.coverage.complete
