"""p-values on one map. The smaller one is, the more trials it gets; none is ever run twice."""

from collections.abc import Iterator

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.network import EnergyTerms
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.significance.survival import LEAST_LN_ODDS, PValue, SurvivalFunction
from gwnu.search.significance.trials import TrialPlan, Trials, survival_function_of
from gwnu.settings.search import SearchSettings

QUICK_BELOW, TAIL_BELOW = 0.02, 1e-3
ROOM_FOR_TRIPLETS = 1.5  # which add to the far tail, and which quick trials lack


class MapSignificance:
    """The rough curve is from the first quarter of the quick trials. The deep ones are apart.

    Which curve gives a p-value depends on the odds alone, and not on which have been run.
    """

    def __init__(
        self,
        settings: SearchSettings,
        hypotheses: Hypotheses,
        modes: EnergyTerms,
        rate_profiles: RateProfiles,
    ) -> None:
        self._settings, self._plan = settings, TrialPlan.quick(settings.trials)
        self._given = hypotheses, modes, rate_profiles
        self._done: dict[int, Floats] = {}
        self._curves: dict[int, SurvivalFunction] = {}  # by their count of batches
        self.tail: SurvivalFunction | None = None

    @property
    def rough(self) -> SurvivalFunction:
        return self._curve(self._plan.batches // 4)

    @property
    def quick(self) -> SurvivalFunction:
        return self._curve(self._plan.batches)

    def run_quick(self) -> None:
        """Run the quick trials before they are needed. A thread that needs them may join in."""
        self._curve(self._plan.batches, step=-1)

    def run_tail(self) -> None:
        """Run the deep trials, which take seconds. Other threads may look up p-values meanwhile."""
        if self.tail is None:
            plan, settings = TrialPlan.tail(self._settings.trials), self._settings
            self.tail = Trials(*self._given).curve(plan, settings.seed, settings.threads)

    def survival_function_for(self, ln_odds: float) -> SurvivalFunction:
        for curve, least in self._stages():
            if (p := curve.at(ln_odds)).value >= least and not p.is_bound:
                return curve
        return self.tail or self.quick

    def needs_tail(self, ln_odds: float) -> bool:
        return self.tail is None and self.p_value(ln_odds).is_bound

    def p_value(self, ln_odds: float) -> PValue:
        if ln_odds < LEAST_LN_ODDS:
            return PValue(1.0, 0.0)
        curve = self.survival_function_for(ln_odds)
        p = curve.at(ln_odds)
        if curve is self.rough or curve is self.tail:
            return p
        if p.value < TAIL_BELOW or p.is_bound:
            bound = ROOM_FOR_TRIPLETS * p.value + 3 * (p.error or 0)
            return PValue(min(max(bound, TAIL_BELOW / 100), 1), None)
        # Higher odds must never give a higher p-value, even where the curves meet.
        seam = max(QUICK_BELOW, float(self.rough.p.min(initial=1)))
        return p._replace(value=min(p.value, seam))

    def _stages(self) -> Iterator[tuple[SurvivalFunction, float]]:
        yield self.rough, QUICK_BELOW
        yield self.quick, TAIL_BELOW

    def _curve(self, batches: int, step: int = 1) -> SurvivalFunction:
        if batches not in self._curves:
            settings, numbers = self._settings, range(batches)[::step]
            if not all(number in self._done for number in numbers):
                Trials(*self._given).run(
                    self._plan, numbers, settings.seed, settings.threads, self._done
                )
            self._curves.setdefault(batches, survival_function_of(self._done, batches))
        return self._curves[batches]
