"""The approximate overlaps of the trials, and the checks that correct for their errors."""

import numpy as np
import pytest

from gwnu.io.gw.candidate import read_candidate
from gwnu.search.likelihood.kernels.approximate_overlap import approximate_overlaps
from gwnu.search.likelihood.kernels.overlap import overlaps
from gwnu.search.likelihood.kernels.sampling import cumulative_sums, draw_between
from gwnu.search.likelihood.signal import FINE
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.significance import trials
from gwnu.search.significance.group_terms import full_overlaps
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.proposal import Proposal
from support.data import DATA, needs_data
from support.detectors import two_detectors
from support.events import event, skymap

MAPS = {
    "thin arc": {"length_deg": 20, "width_deg": 0.5},
    "broad": {"length_deg": 60, "width_deg": 30},
}


@pytest.mark.parametrize("n", [0, 1, 2, 3])
@pytest.mark.parametrize("dec_deg", [10, 70])  # Pixels are far from square near the poles.
@pytest.mark.parametrize("shape", MAPS)
def test_the_overlaps_that_matter_are_approximated_to_a_few_percent(shape, dec_deg, n):
    sky = event(skymap(120, dec_deg, **MAPS[shape])).hypotheses.sky
    tracks = Proposal(sky.network.pool(), sky).draw(max(n, 1), 200, np.random.default_rng(0)).tracks
    arguments = sky.kernel, n, tracks.ravel(), np.arange(tracks.size).reshape(tracks.shape)
    exact = overlaps(*arguments, FINE)
    strong = exact > np.median(exact)
    errors = np.abs(approximate_overlaps(*arguments)[strong] / exact[strong] - 1)
    assert np.median(errors) < 0.05
    assert np.percentile(errors, 90) < 0.3


def _exact_and_approximate(hypotheses, approximation, monkeypatch):
    """Return the survival functions with every integral in full, and with this approximation."""
    generator, plan = trials.Trials(hypotheses), TrialPlan.quick(48_000)
    monkeypatch.setattr(trials, "approximate_overlaps", approximation)
    approximate = generator.survival_function(plan, 0, threads=1)
    monkeypatch.setattr(trials, "approximate_overlaps", full_overlaps)
    # The checks keep their random numbers, but have no weight.
    monkeypatch.setattr(trials, "_CHECK_WEIGHT", 0)
    return generator.survival_function(plan, 0, threads=1), approximate


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["singles", "pairs"])
def test_a_bad_approximation_does_not_bias_the_p_values(wrong, monkeypatch):
    """Without the checks, these errors would move the p-values by 20% or more."""
    hypotheses = event(skymap(120, 10, distance_mpc=30, **MAPS["broad"])).hypotheses
    factors = {"singles": {1: 1.5, 2: 1}, "pairs": {1: 1, 2: 10}}[wrong]

    def too_high(sky, n, tracks, groups):
        return factors[n] * approximate_overlaps(sky, n, tracks, groups)

    exact, corrected = _exact_and_approximate(hypotheses, too_high, monkeypatch)
    for level in (0.3, 0.1, 0.01, 0.001):
        i = np.argmax(exact.p < level)
        assert corrected.p[i] == pytest.approx(exact.p[i], abs=3 * corrected.error[i])
        assert corrected.error[i] < 0.07 * level


@pytest.mark.slow
def test_the_approximation_costs_little_precision_with_two_detectors(monkeypatch):
    """The map crosses the edge of one detector's field of view."""
    gw_map = skymap(120, 55, **MAPS["broad"])
    hypotheses = event(gw_map, detectors=two_detectors()).hypotheses
    exact, approximate = _exact_and_approximate(hypotheses, approximate_overlaps, monkeypatch)
    used = np.flatnonzero((exact.p < 0.3) & (exact.p > 1e-3))
    assert np.mean(approximate.error[used] / exact.error[used]) < 1.15


@needs_data
@pytest.mark.slow
def test_the_checks_add_little_noise_on_wide_maps_without_energies(monkeypatch):
    """The checks are noisiest here. They add 8% to the error, and 15% with half the repeats."""
    plan, ratios = TrialPlan.quick(192_000), []
    for name in ("S230529ay", "S230522a", "S230603aa"):
        gw = read_candidate(DATA / "skymaps" / name / "bayestar.v1.multiorder.fits", None)
        generator = trials.Trials(event(gw.skymap, gw.trigger).hypotheses, (EnergyTerm.NO_ENERGY,))
        checked = generator.survival_function(plan, 0, threads=1)
        with monkeypatch.context() as patch:
            patch.setattr(trials, "_CHECK_WEIGHT", 0)
            unchecked = generator.survival_function(plan, 0, threads=1)
        used = np.flatnonzero((unchecked.p < 0.03) & (unchecked.p > 0.003))
        ratios.append(np.mean(checked.error[used] / unchecked.error[used]))
    assert np.mean(ratios) < 1.12


def test_indices_are_drawn_by_their_weights_within_a_range():
    weights = np.array([[9, 1, 0, 3, 9], [9, 0, 2, 2, 9]], float)
    cumulative = cumulative_sums(weights)
    rows, quantile = np.repeat([0, 1], 8), np.tile(np.arange(8) / 8, 2)
    drawn = draw_between(cumulative, rows, np.full(16, 1), np.full(16, 4), quantile)
    assert drawn.tolist() == [1] * 2 + [3] * 6 + [2] * 4 + [3] * 4
