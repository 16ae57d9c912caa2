"""The p-value of the odds on one sky map, from as many background trials as it needs.

There are two sets of trials. The quick trials simulate single neutrinos and pairs. The slower tail
trials are more numerous, and add triplets.

They are used in three stages. The rough estimate uses the first quarter of the quick trials, and
serves for p-values down to QUICK_BELOW. All the quick trials serve down to TAIL_BELOW. Below that,
the p-value is an upper bound until the tail trials have run. Results are cached.
"""

from collections.abc import Iterator

from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.network import EnergyTerms
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.survival import MIN_LN_ODDS, PValue, SurvivalFunction
from gwnu.search.significance.trials import BatchResult, Trials, Wait, survival_function_of
from gwnu.settings.search import SearchSettings

QUICK_BELOW = 0.02
TAIL_BELOW = 1e-3
# Quick trials leave out triplets, which add to the far tail, so their bounds rise by this factor.
TRIPLET_SAFETY_FACTOR = 1.5


class MapSignificance:
    """The background trials on one map, which are run when a p-value first needs them.

    The choice between the rough and the quick stage depends on the odds alone, and not on which
    trials have already run, so that p-values are reproducible.
    """

    def __init__(
        self,
        settings: SearchSettings,
        hypotheses: Hypotheses,
        energy_terms: EnergyTerms,
        rate_profiles: RateProfiles,
    ) -> None:
        """Plan the trials for these energy terms and rates, without running any."""
        self._settings = settings
        self._plan = TrialPlan.quick(settings.trials)
        # `Trials` holds megabytes and takes milliseconds to build, so it is not kept.
        self._trial_inputs = hypotheses, energy_terms, rate_profiles
        self._batch_results: dict[int, BatchResult] = {}
        self._survival_functions: dict[int, SurvivalFunction] = {}  # by their number of batches
        self.tail: SurvivalFunction | None = None  # None until `run_tail` has finished

    @property
    def rough(self) -> SurvivalFunction:
        """The survival function from the first quarter of the quick trials."""
        return self._survival_function(self._plan.batches // 4)

    @property
    def quick(self) -> SurvivalFunction:
        """The survival function from all the quick trials."""
        return self._survival_function(self._plan.batches)

    def run_quick(self) -> None:
        """Run the quick trials before they are needed.

        The batches run from last to first. A thread that needs them meanwhile starts from the
        first, so the two share the work.
        """
        self._survival_function(self._plan.batches, step=-1)

    def run_tail(self, wait: Wait | None = None) -> None:
        """Run the tail trials, which take seconds. Other threads may read p-values meanwhile."""
        if self.tail is None:
            settings = self._settings
            plan = TrialPlan.tail(settings.trials)
            self.tail = Trials(*self._trial_inputs).survival_function(
                plan, settings.seed, settings.threads, wait
            )

    def survival_function_for(self, ln_odds: float) -> SurvivalFunction:
        """Return the survival function of the first stage that is precise enough at these odds.

        If that would be the tail trials and they have not run, return that of the quick trials.
        """
        for survival, lowest_p in self._stages():
            p = survival.at(ln_odds)
            if p.value >= lowest_p and not p.is_bound:
                return survival
        return self.tail or self.quick

    def needs_tail(self, ln_odds: float) -> bool:
        """Return whether the p-value is only a bound, and the tail trials have not run yet."""
        return self.tail is None and self.p_value(ln_odds).is_bound

    def p_value(self, ln_odds: float) -> PValue:
        """Return the probability that background gives odds at least this high, or a bound."""
        if ln_odds < MIN_LN_ODDS:
            return PValue(1.0, 0.0)
        survival = self.survival_function_for(ln_odds)
        p = survival.at(ln_odds)
        if survival is self.rough or survival is self.tail:
            return p
        if p.value < TAIL_BELOW or p.is_bound:
            bound = TRIPLET_SAFETY_FACTOR * p.value + 3 * (p.error or 0)
            return PValue(min(max(bound, TAIL_BELOW / 100), 1), None)
        # Higher odds must never give a higher p-value, even where one stage takes over from
        # another.
        boundary = max(QUICK_BELOW, float(self.rough.p.min(initial=1)))
        return p._replace(value=min(p.value, boundary))

    def _stages(self) -> Iterator[tuple[SurvivalFunction, float]]:
        """Yield each stage's survival function and lowest p-value, running its trials on demand."""
        yield self.rough, QUICK_BELOW
        yield self.quick, TAIL_BELOW

    def _survival_function(self, batches: int, step: int = 1) -> SurvivalFunction:
        """Return the survival function from the first `batches` batches of the quick trials.

        Any that are missing are run first, in reverse order if `step` is −1.
        """
        if batches not in self._survival_functions:
            settings = self._settings
            numbers = range(batches)[::step]
            if not all(number in self._batch_results for number in numbers):
                Trials(*self._trial_inputs).run(
                    self._plan, numbers, settings.seed, settings.threads, self._batch_results
                )
            self._survival_functions.setdefault(
                batches, survival_function_of(self._batch_results, batches)
            )
        return self._survival_functions[batches]
