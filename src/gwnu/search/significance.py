"""p-values on one map. Trials run once; after that each p-value is a look-up."""

from gwnu.search.curve import Curve, PValue
from gwnu.search.odds import Hypotheses
from gwnu.search.search import Search
from gwnu.search.streams import Mode
from gwnu.search.trials import Plan, Trials

DEEP_BELOW = 1e-3


class Significance:
    """Quick trials give p-values down to DEEP_BELOW; the deep ones take over from there."""

    def __init__(self, search: Search, hypotheses: Hypotheses, mode: Mode) -> None:
        self._search, self._hypotheses, self._mode = search, hypotheses, mode
        self.quick = self._run(Plan.quick(search.settings.trials))
        self.deep: Curve | None = None

    def needs_tail(self, ln_odds: float) -> bool:
        quick = self.quick.at(ln_odds)
        return self.deep is None and (quick.value < DEEP_BELOW or quick.is_bound)

    def deepen(self) -> None:
        """Run the deep trials, which take seconds. Other threads may look up p-values meanwhile."""
        if self.deep is None:
            self.deep = self._run(Plan.deep(self._search.settings.trials))

    def p_value(self, ln_odds: float) -> PValue:
        quick = self.quick.at(ln_odds)
        if quick.value >= DEEP_BELOW and not quick.is_bound:
            return quick
        if self.deep is not None:
            return self.deep.at(ln_odds)
        # Quick trials have no triplets, which add to the far tail: leave room for them.
        bound = 1.5 * quick.value + 3 * (quick.error or 0)
        return PValue(min(max(bound, DEEP_BELOW / 100), 1), None)

    def _run(self, plan: Plan) -> Curve:
        search = self._search
        trials = Trials(
            self._hypotheses, search.streams.catalogue(self._mode), search.priors.window_s
        )
        return trials.curve(plan, search.settings.seed, search.settings.threads)
