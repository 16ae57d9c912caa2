"""The background trials that belong to one analysis of one event."""

from collections.abc import Sequence
from dataclasses import dataclass

from gwnu.model.events import Neutrino
from gwnu.model.result import Analysis
from gwnu.search.event_likelihood import View
from gwnu.search.response.detector import Mode
from gwnu.search.response.rate_profile import Paces
from gwnu.search.significance.p_values import Significance
from gwnu.search.significance.survival import Curve


@dataclass(frozen=True, eq=False)
class EventTrials:
    """Background trials on one sky map, for one set of detectors at their rates in the window.

    Any thread may run them. Their outcome is cached, so the next analysis with the same detectors
    and rates uses it.
    """

    likelihood: View
    rates: Paces

    def significance(self, term: Mode | None = None) -> Significance:
        """Return the trials in which every detector uses this energy term, or its usual one."""
        return self.likelihood.significance(self.likelihood.network.uniform(term), self.rates)

    def run_quick(self) -> None:
        """Run the quick trials now, so that a later neutrino does not wait for them."""
        self.significance().prepare()

    def run_tail(self) -> None:
        """Run the tail trials, which replace a bound on the p-value. They take seconds."""
        self.likelihood.deepen(self.rates)

    def null_distribution(self, neutrinos: Sequence[Neutrino]) -> Curve:
        """Return the survival function of the odds under background.

        The background has energies if these neutrinos do. If only some do, the higher of the two
        functions is returned.
        """
        terms = self.likelihood.network.modes_for(neutrinos)
        runs = (self.likelihood.significance(each, self.rates) for each in terms)
        return Curve.highest([each.deep or each.quick for each in runs])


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
