"""Storms of every kind are no discovery, and bursts from one source are no storm."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from gwnu.search.likelihood.point_source import from_point_source
from gwnu.search.response.storms import fit_rate_profile
from gwnu.simulate.neutrinos import background, scatter
from gwnu.simulate.skymaps import unit_vector
from support.codes import codes
from support.detectors import from_detector, two_detectors
from support.events import DEC, RA, T0, default_search, default_stream, event, neutrino

RATE_HZ = 6.4e-3
TWO_WEEKS_S = 14 * 86_400


def recorded(count, length_s=1000, seed=0):
    """Return about `count` tracks like the recorded ones, within `length_s` around the GW."""
    rng = np.random.default_rng(seed)
    return background(default_stream(), T0 - length_s / 2, T0 + length_s / 2, count / length_s, rng)


def storm(count, sigma_deg=1, length_s=1000, ra=(0, 360), dec=(-90, 90), energy_gev=1e3):
    """Return tracks that fill a part of the sky evenly. `sigma_deg` may be a range."""
    rng = np.random.default_rng(count)
    ln_sigma = np.log(np.broadcast_to(sigma_deg, 2))
    return [
        neutrino(
            f"storm{i}",
            rng.uniform(-length_s / 2, length_s / 2),
            ra_deg=rng.uniform(*ra),
            dec_deg=float(np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians(dec)))))),
            sigma_deg=float(np.exp(rng.uniform(*ln_sigma))),
            energy_gev=energy_gev,
        )
        for i in range(count)
    ]


def burst(count, sigma_deg=0.5, length_s=100, tail_fraction=0.0):
    """Return tracks from the map's peak. Those in the tail scatter by 3 to 10 times their error."""
    rng = np.random.default_rng(count)
    tracks = []
    for i in range(count):
        factor = rng.uniform(3, 10) if i < tail_fraction * count else 1
        ra_deg, dec_deg = scatter(unit_vector(RA, DEC), factor * sigma_deg, rng)
        dt_s = rng.uniform(0, length_s)
        tracks.append(
            neutrino(f"burst{i}", dt_s, ra_deg=ra_deg, dec_deg=dec_deg, sigma_deg=sigma_deg)
        )
    return tracks


def as_array(neutrinos):
    return default_search().network().tracks(neutrinos, T0)


@pytest.fixture(scope="module")
def prepared():
    return event(trials=1500)


STORMS = {
    "vague": lambda: storm(100, 30),
    "ten vague in a second": lambda: storm(10, 30, 1),
    "a thousand without direction": lambda: storm(1000, 90),
    "mixed errors": lambda: storm(300, (0.2, 90)),
    "vague, on half the sky": lambda: storm(200, 30, ra=(30, 210)),
    "on a quarter of the sky": lambda: storm(500, 19, ra=(30, 210), dec=(0, 90)),
    "in a band, without energies": lambda: storm(300, 3, dec=(10, 30), energy_gev=None),
    "in a thin band": lambda: storm(600, 0.5, dec=(19.5, 20.5)),
    "around the pole": lambda: storm(300, 19, dec=(60, 90)),
    "in a patch": lambda: storm(600, 2, ra=(100, 140), dec=(0, 40)),
    "high energies": lambda: storm(300, energy_gev=1e6),
    "high energies, with a faint tail": lambda: (
        storm(300, length_s=10, energy_gev=1e6)
        + storm(5, ra=(110, 130), dec=(10, 30), energy_gev=1e6)
    ),
}


@pytest.mark.parametrize("kind", STORMS)
def test_a_storm_is_not_significant_and_gives_no_limit(prepared, kind):
    result = prepared.analyse(STORMS[kind]()).result
    assert result.detectors[0].rate_from == "storm"
    assert "storm" in codes(result.warnings)
    assert (result.e_iso_limit_erg, result.sensitivity) == (None, None)
    assert min(result.p_value, result.p_population) > 0.1
    assert not any(track.coincident for track in result.neutrinos)


UNLIKE_RECORDED = {
    "large errors": lambda track: replace(track, sigma_deg=5),
    "small errors": lambda track: replace(track, sigma_deg=0.2),
    "half the azimuths": lambda track: replace(track, ra_deg=30 + track.ra_deg / 2),
    "one hemisphere": lambda track: replace(track, dec_deg=abs(track.dec_deg), energy_gev=None),
    "a few high energies": lambda track: (
        replace(track, energy_gev=1e6) if track.time_s > T0 + 400 else track
    ),
}


@pytest.mark.parametrize("kind", UNLIKE_RECORDED)
def test_a_storm_that_the_trials_cannot_simulate_is_left_out(prepared, kind):
    tracks = [*recorded(200), neutrino()]
    assert prepared.odds(tracks).alone.any()
    assert not prepared.odds(map(UNLIKE_RECORDED[kind], tracks)).alone.any()


def test_a_very_large_storm_is_left_out(prepared):
    assert not prepared.odds([*recorded(500), neutrino()]).alone.any()


def test_the_last_track_of_a_fading_storm_is_left_out(prepared):
    assert not prepared.odds([*storm(100, 30, 20), neutrino(dt_s=60)]).alone.any()


def test_three_outstanding_tracks_in_an_ordinary_storm_are_scored(prepared):
    strong = [neutrino(f"nu{i}", ra_deg=RA + 10 * i, energy_gev=1e6) for i in range(3)]
    assert prepared.analyse(recorded(100) + strong).result.p_value < 0.01


def test_a_second_storm_is_left_out_with_the_first(prepared):
    second = [replace(track, time_s=track.time_s + 200) for track in recorded(40, 2, seed=1)]
    assert not prepared.odds([*recorded(100, 2), *second, neutrino(dt_s=200)]).alone.any()


def test_a_track_long_before_a_storm_that_is_left_out_keeps_its_odds(prepared):
    track = neutrino(dt_s=-100, energy_gev=2e4)
    calm, stormy = (prepared.odds([track, *more]) for more in ([], storm(200, 30, 5)))
    assert stormy.ln_odds == calm.ln_odds


@pytest.mark.parametrize(
    ("count", "sigma_deg", "length_s", "tail_fraction"),
    [(12, 0.2, 1, 0), (12, 5, 1, 0), (30, 10, 400, 0), (120, 0.5, 400, 0.2), (200, 3, 1, 0.15)],
)
def test_a_burst_from_one_source_is_a_discovery(
    prepared, count, sigma_deg, length_s, tail_fraction
):
    tracks = burst(count, sigma_deg, length_s, tail_fraction) + recorded(6.4)
    result = prepared.analyse(tracks).result
    assert (result.detectors[0].rate_from, result.coverage.complete) == ("setting", True)
    assert result.p_value < 1e-3


@pytest.mark.parametrize("kind", ["vague", "mixed errors", "high energies"])
def test_a_bright_source_is_found_during_a_storm(prepared, kind):
    result = prepared.analyse(STORMS[kind]() + burst(20)).result
    assert (result.detectors[0].rate_from, result.e_iso_limit_erg) == ("storm", None)
    assert result.p_value < 1e-3
    coincident = [track.id for track in result.neutrinos if track.coincident]
    assert sum(name.startswith("burst") for name in coincident) == 20
    localisation = result.localisation
    assert (localisation.ra_deg, localisation.dec_deg) == pytest.approx((RA, DEC), abs=0.5)


def test_a_vague_storm_in_one_detector_leaves_the_others_track_and_limit():
    both = event(trials=0, detectors=two_detectors())
    alone = event(trials=0, detectors=two_detectors()[1:]).analyse([neutrino()]).result
    result = both.analyse([neutrino(), *from_detector("sea", *storm(100, 30))]).result
    assert [coverage.rate_from for coverage in result.detectors] == ["setting", "storm"]
    assert result.odds == both.analyse([neutrino()]).result.odds
    assert result.e_iso_limit_erg == alone.e_iso_limit_erg


def test_a_source_is_found_among_many_tracks_in_little_memory():
    tracks = np.concatenate([np.repeat(as_array(burst(100)), 5), as_array(recorded(6000))])
    tracemalloc.start()
    from_source = from_point_source(tracks)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert from_source[:500].all()
    assert from_source[500:].sum() < 100
    assert peak_bytes < 100e6


def test_two_weeks_are_judged_against_their_expected_count():
    rng = np.random.default_rng(0)
    window_s = (0, TWO_WEEKS_S)
    dt_s = rng.uniform(*window_s, rng.poisson(RATE_HZ * TWO_WEEKS_S))
    assert not fit_rate_profile(dt_s, RATE_HZ, 1, window_s).has_storm
    profile = fit_rate_profile(np.append(dt_s, rng.uniform(1000, 1002, 12)), RATE_HZ, 1, window_s)
    assert (profile.start_s, profile.stop_s) == pytest.approx((1000, 1002), abs=2)
