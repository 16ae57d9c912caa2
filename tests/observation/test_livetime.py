"""The livetime rule, as `score` and `catalogue` apply it to lists of tracks and of alerts."""

import numpy as np
import pytest

from gwnu.model.events import Downtime, Neutrino, Sample
from gwnu.model.good_runs import GoodRuns
from gwnu.model.times import DAY_S
from gwnu.observation.livetime import (
    DECLARED_DOWN,
    NO_DATA,
    OUTSIDE_LIST,
    OUTSIDE_RUNS,
    PARTLY_DECLARED_DOWN,
    PARTLY_IN_RUNS,
    SELECTION,
    SILENT,
    LivetimeEvidence,
    judge_livetime,
)
from gwnu.observation.neutrino_lists import NeutrinoLists
from gwnu.observation.observe import judge_detectors
from gwnu.settings.daemon import Settings
from support.events import T0

RATE_HZ = 4e-3  # so an outage is 1625 s or longer
SETTINGS = Settings.model_validate({"search": {"priors": {"neutrino_rate_hz": RATE_HZ}}})
STEADY = np.arange(-2e5, 2e5, 250.0) + 100
ALWAYS = [(-1e6, 1e6)]


def between(start_s, stop_s):
    """Return the times of the steady stream inside an interval."""
    return STEADY[(start_s < STEADY) & (stop_s > STEADY)]


def without(start_s, stop_s):
    """Return the times of the steady stream outside an interval."""
    return np.setdiff1d(STEADY, between(start_s, stop_s))


def coverage_of(times_s, runs=None, down=(), sample=Sample.TRACKS):
    """Return the coverage of the window from −500 to 500 s. All times are relative to the GW."""
    good_runs = {"icecube": GoodRuns(runs).shifted(T0)} if runs else {}
    lists = NeutrinoLists(SETTINGS, good_runs, [T0])
    lists.add(
        Neutrino(str(i), T0 + dt_s, 37 * i % 360, 0, 1, sample=sample)
        for i, dt_s in enumerate(times_s)
    )
    lists.add(Downtime("icecube", T0 + start_s, T0 + stop_s) for start_s, stop_s in down)
    data = lists.around(T0, sample, is_mock=False)
    return judge_detectors(data, T0, SETTINGS.search, is_mock=False)["icecube"].coverage


EXCERPTS = np.concatenate([between(-1000, 0) + days * DAY_S for days in (-30, 0, 9)])
SPARSE = [*np.arange(-100.5, 100) * DAY_S, -400, 0, 400]
CASES = {
    "a steady stream": (STEADY, None, "inferred", None),
    "a gap that is too short to see": (without(-650, 700), None, "inferred", None),
    "a gap over the window": (without(-800, 800), None, "inferred", NO_DATA),
    "a gap over half of it": (without(0, 9000), None, "inferred", SILENT),
    "a gap over less than a quarter": (without(400, 9000), None, "inferred", None),
    "a list that ends before": (between(-1e6, -600), None, "inferred", NO_DATA),
    "a list that ends inside": (between(-1e6, 200), None, "inferred", SILENT),
    "a list that starts inside": (between(-300, 1e6), None, "inferred", SILENT),
    "no list": ([], None, "assumed", None),
    "an excerpt": ([-900, -300], None, "assumed", None),
    "an hour that ends before": (between(-3500, -600), None, "inferred", NO_DATA),
    "several excerpts": (EXCERPTS, None, "assumed", None),
    "excerpts of other GWs": (EXCERPTS + DAY_S, None, "inferred", NO_DATA),
    "a selection": (SPARSE, None, "inferred", SELECTION),
    "two days, a year apart": ([*STEADY, *STEADY + 3e7], None, "inferred", None),
    "runs a second apart": (STEADY, [(-1e6, 0), (1, 1e6)], "declared", None),
    "runs five seconds apart": (STEADY, [(-1e6, 0), (5, 1e6)], "declared", PARTLY_IN_RUNS),
    "runs around the window": (STEADY, [(-1e6, -501), (501, 1e6)], "declared", OUTSIDE_RUNS),
    "runs that vouch for a gap": (without(-9000, 9000), ALWAYS, "declared", None),
    "runs and a missing day": (without(-40_000, 40_000), ALWAYS, "declared", NO_DATA),
    "runs and other excerpts": ([-6000, -5900, 6000, 6100], ALWAYS, "declared", OUTSIDE_LIST),
    "runs and an excerpt": ([20], ALWAYS, "declared", None),
    "runs that end with the list": (between(-1e6, 200), [(-1e6, 510)], "declared", None),
    "runs that outlast the list": (between(-1e6, -600), ALWAYS, "declared", NO_DATA),
    "runs and a selection": (SPARSE, ALWAYS, "declared", SELECTION),
}


@pytest.mark.parametrize("case", CASES)
def test_a_window_counts_only_as_far_as_the_evidence_covers_it(case):
    times_s, runs, origin, reason = CASES[case]
    coverage = coverage_of(times_s, runs)
    assert (coverage.livetime_from, coverage.reason) == (origin, reason)
    assert coverage.complete == (reason is None)
    assert coverage.used == (reason not in (NO_DATA, OUTSIDE_RUNS, OUTSIDE_LIST))
    assert coverage.undetectable_outage_s == (1625 if origin == "inferred" else None)


@pytest.mark.parametrize(
    ("times_s", "down", "origin", "reason"),
    [
        (STEADY, (-600, 600), "declared", DECLARED_DOWN),
        (STEADY, (490, 490.5), "declared", PARTLY_DECLARED_DOWN),
        ([20], (100, 200), "declared", PARTLY_DECLARED_DOWN),
        (without(200, 50_000), (600, 50_000), "inferred", None),  # it explains the gap
        (without(200, 50_000), (3000, 50_000), "inferred", SILENT),  # but not all of this one
    ],
)
def test_downtime_takes_livetime_away_and_vouches_for_nothing(times_s, down, origin, reason):
    coverage = coverage_of(times_s, down=[down])
    assert (coverage.livetime_from, coverage.reason) == (origin, reason)
    assert coverage.used == (reason != DECLARED_DOWN)


@pytest.mark.parametrize(
    ("days", "reason"),
    [([], None), ([-10], None), ([-200], OUTSIDE_LIST), (range(-100, -5, 10), OUTSIDE_LIST)],
)
def test_public_alerts_cover_a_window_unless_they_are_of_another_time(days, reason):
    assert coverage_of([day * DAY_S for day in days], sample=Sample.ALERTS).reason == reason


def test_chance_gaps_cost_the_documented_fraction_of_windows():
    times_s = np.random.default_rng(0).exponential(1 / RATE_HZ, 40_000).cumsum()
    lost = 0
    for start_s in np.linspace(1e5, 9e6, 2000):
        near_s = times_s[np.abs(times_s - start_s) < 2e4]
        window_s = start_s, start_s + 1000
        livetime = judge_livetime(
            "ice", near_s, window_s, RATE_HZ, LivetimeEvidence(), [], measure_rate=False
        )
        lost += not livetime.coverage.complete
    assert 0.005 < lost / 2000 < 0.025


def test_the_rate_is_that_of_the_declared_livetime():
    runs = [(start_s, start_s + 1000) for start_s in np.arange(-2e5, 2e5, 2000) - 500]
    assert coverage_of(STEADY, runs).rate_hz == pytest.approx(RATE_HZ, rel=0.03)
    faulty = [*STEADY, *np.arange(-60_000, -20_000, 90.1)]
    assert coverage_of(faulty, down=[(-60_000, -20_000)]).rate_hz == pytest.approx(
        RATE_HZ, rel=0.03
    )


def test_runs_may_overlap_and_come_in_any_order():
    runs = GoodRuns([(50, 60), (0, 30), (10, 20), (25, 40)])
    assert (runs.total_s, runs.live_fraction(30, 70)) == (50, 0.5)
    assert np.flatnonzero(runs.contains(np.array([-1, 22, 45, 55, 61]))).tolist() == [1, 3]
    assert (runs.within(35, 55).total_s, runs.without(35, 55).total_s) == (10, 40)
    assert not runs.within(41, 49).contains(np.arange(-5, 70)).any()
