"""The p-values of the usual trials, against those of trials with no approximation."""

import math
from unittest import mock

import numpy as np

from gwnu.io.gw.candidate import read_candidate
from gwnu.search.likelihood.kernels.overlap import overlaps
from gwnu.search.likelihood.signal import FINE
from gwnu.search.significance import group_terms, trials
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.trials import Trials
from gwnu.settings.search import SearchSettings
from support.detectors import REFERENCE, reference_search
from support.events import default_search
from support.pages import table
from validation.common import BROAD, SHARP, TYPICAL, ln_odds_at, prepare

TRIALS = SearchSettings().trials
# Each level is estimated by the trials that a result would use.
LEVELS = {TrialPlan.quick(TRIALS): (0.1, 0.01, 1e-3), TrialPlan.tail(TRIALS): (1e-4,)}


def _exact(generator, plan, seed):
    """Return the survival function with every overlap at the accuracy of the observed odds."""
    with (
        mock.patch.object(trials, "approximate_overlaps", lambda *a: overlaps(*a, FINE)),
        mock.patch.object(group_terms, "COARSE", FINE),
    ):
        return generator.survival_function(plan, seed, threads=1)


def _rows(generator, seeds):
    for plan, levels in LEVELS.items():
        exact = _exact(generator, plan, seed=0)
        same, *others = (generator.survival_function(plan, s, threads=1) for s in range(seeds + 1))
        for level in levels:
            ln_odds = ln_odds_at(exact, level)
            errors = [each.at(ln_odds).error / level for each in (exact, same)]
            ratios = [each.at(ln_odds).value / level for each in others]
            error = math.hypot(errors[0], np.std(ratios, ddof=1) / math.sqrt(seeds))
            yield (
                f"{level:g}",
                f"{same.at(ln_odds).value / level:.3f}",
                f"{np.mean(ratios):.3f} ± {error:.3f}",
                *(f"{each:.1%}" for each in errors),
            )


def run(seeds=8):
    rows = []
    for detectors, search in (("one", default_search()), ("two", reference_search(*REFERENCE))):
        for name, path in (("sharp", SHARP), ("typical", TYPICAL), ("all-sky", BROAD)):
            generator = Trials(prepare(search, read_candidate(path, None)).hypotheses)
            rows += [(detectors, name, *row) for row in _rows(generator, seeds)]
    headings = "same draws", "other draws", "error, exact", "error, usual"
    return table(["detectors", "map", "p", *headings], rows)
