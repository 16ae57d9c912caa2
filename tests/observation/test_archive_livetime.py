"""Whether an archival list of neutrinos covers a search window."""

import numpy as np
import pytest

from gwnu.model.good_runs import GoodRuns
from gwnu.observation.archive_livetime import (
    OUTSIDE_LIST,
    OUTSIDE_RUNS,
    PARTLY_IN_LIST,
    PARTLY_IN_RUNS,
    ArrivalTimes,
)

RATE_HZ = 4e-3
STEADY = np.arange(-2e5, 2e5, 250.0) + 100


def between(start_s, stop_s):
    """Return the times of the steady stream inside an interval."""
    return STEADY[(start_s < STEADY) & (stop_s > STEADY)]


def without(start_s, stop_s):
    """Return the times of the steady stream outside an interval."""
    return np.setdiff1d(STEADY, between(start_s, stop_s))


def coverage_of(times_s, runs=None, at_s=0.0):
    """Return the coverage of a 1000 s window centred on `at_s`."""
    good_runs = GoodRuns(runs) if runs else None
    arrivals = ArrivalTimes("ice", np.asarray(times_s, float), good_runs)
    return arrivals.coverage((at_s - 500, at_s + 500), RATE_HZ, measure=True)


@pytest.mark.parametrize(
    ("times_s", "runs", "reason"),
    [
        (STEADY, None, None),
        (without(-700, 700), None, None),
        (between(-1000, 1000), None, None),
        ([-900, -300], None, None),
        (between(-1e6, 200), None, PARTLY_IN_LIST),
        (between(-200, 1e6), None, PARTLY_IN_LIST),
        (without(0, 9000), None, PARTLY_IN_LIST),
        (between(-2400, -300), None, PARTLY_IN_LIST),  # the excerpt of an earlier event
        (between(-1e6, -600), None, OUTSIDE_LIST),
        (without(-2000, 2000), None, OUTSIDE_LIST),
        ([], None, OUTSIDE_LIST),
        (STEADY, [(-1e6, 0), (1, 1e6)], None),
        (between(-1e6, 510), [(-1e6, 510)], None),
        (between(-1e6, 200), [(-1e6, 1e6)], PARTLY_IN_LIST),
        (STEADY, [(-1e6, 0), (5, 1e6)], PARTLY_IN_RUNS),
        (STEADY, [(-1e6, -501), (501, 1e6)], OUTSIDE_RUNS),
        (without(-9000, 9000), [(-600, 600)], OUTSIDE_LIST),
    ],
)
def test_a_window_counts_only_as_far_as_the_list_and_the_runs_cover_it(times_s, runs, reason):
    coverage = coverage_of(times_s, runs).coverage
    assert (coverage.reason, coverage.complete) == (reason, not reason)
    assert coverage.used == (reason not in (OUTSIDE_LIST, OUTSIDE_RUNS))


def test_only_an_excerpt_is_called_one():
    assert [coverage_of(times_s).is_excerpt for times_s in (STEADY, [-900, -300])] == [False, True]


def test_chance_gaps_cost_few_windows():
    times_s = np.random.default_rng(0).exponential(1 / RATE_HZ, 20_000).cumsum()
    arrivals = ArrivalTimes("ice", times_s, None)
    windows = ((at_s, at_s + 1000) for at_s in np.linspace(1e5, 4e6, 2000))
    lost = sum(not arrivals.coverage(w, RATE_HZ, measure=False).coverage.complete for w in windows)
    assert lost < 15


def test_the_rate_is_that_of_the_good_runs():
    runs = [(start_s, start_s + 1000) for start_s in np.arange(-2e5, 2e5, 2000) - 500]
    assert coverage_of(STEADY, runs).coverage.rate_hz == pytest.approx(RATE_HZ, rel=0.03)


def test_runs_may_overlap_and_come_in_any_order():
    runs = GoodRuns([(50, 60), (0, 30), (10, 20), (25, 40)])
    assert (runs.total_s, runs.live_fraction(30, 70)) == (50, 0.5)
    assert runs.contains(np.array([-1, 22, 45, 55, 61])).tolist() == [
        False,
        True,
        False,
        True,
        False,
    ]
