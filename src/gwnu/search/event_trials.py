"""The background trials that belong to one analysis of one event.

Quick trials give all but the smallest p-values, which need the slower tail trials (see
significance/p_values.py). An energy term says whether the likelihood uses a neutrino's energy or
signalness (see `EnergyTerm`).
"""

from collections.abc import Sequence
from dataclasses import dataclass

from gwnu.model.analysis import Analysis
from gwnu.model.events import Neutrino
from gwnu.search.event_likelihood import EventLikelihood
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.significance.p_values import MapSignificance
from gwnu.search.significance.survival import SurvivalFunction
from gwnu.search.significance.trials import Wait


@dataclass(frozen=True, eq=False)
class EventTrials:
    """Background trials on one sky map, for one set of detectors at their rates in the window.

    Any thread may run them. Their outcome is cached, so the next analysis with the same detectors
    and rates uses it.
    """

    likelihood: EventLikelihood
    rates: RateProfiles

    def significance(self, term: EnergyTerm | None = None) -> MapSignificance:
        """Return the trials in which all detectors use `term`, or else the sample's default."""
        return self.likelihood.significance(
            self.likelihood.network.same_energy_term(term), self.rates
        )

    def run_quick(self) -> None:
        """Run the quick trials now, so that a later neutrino does not wait for them."""
        self.significance().run_quick()

    def run_tail(self, wait: Wait | None = None) -> None:
        """Run the tail trials, which replace a bound on the p-value. They take seconds."""
        self.likelihood.run_tail(self.rates, wait)

    def null_distribution(self, neutrinos: Sequence[Neutrino]) -> SurvivalFunction:
        """Return the survival function of the odds under background.

        The background has energies if these neutrinos do. If only some do, the higher of the two
        functions is returned. The tail trials are used if they have run. Otherwise the quick trials
        are used, and are run now if necessary.
        """
        choices = self.likelihood.network.energy_terms_for(neutrinos)
        runs = (self.likelihood.significance(terms, self.rates) for terms in choices)
        return SurvivalFunction.highest([run.tail or run.quick for run in runs])


@dataclass(frozen=True, eq=False, kw_only=True)
class AnalysisWithTrials(Analysis):
    """An analysis that carries what further background trials need."""

    trials: EventTrials

    def without_trials(self) -> Analysis:
        """Return the analysis as plain values, which are small and can be pickled."""
        return Analysis(
            self.result,
            self.gw_map,
            self.joint_map,
            self.background,
            self.tail_pending,
            self.likelihood,
        )
