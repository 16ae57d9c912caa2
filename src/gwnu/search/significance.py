"""p-values on one map. Trials run once; after that each p-value is a look-up."""

from gwnu.model.priors import SearchSettings
from gwnu.search.curve import Curve, PValue
from gwnu.search.network import Modes
from gwnu.search.odds import Hypotheses
from gwnu.search.pace import Paces
from gwnu.search.trials import Plan, Trials

DEEP_BELOW = 1e-3
ROOM_FOR_TRIPLETS = 1.5  # which add to the far tail, and which quick trials lack


class Significance:
    """Quick trials give p-values down to DEEP_BELOW; the deep ones take over from there."""

    def __init__(
        self, settings: SearchSettings, hypotheses: Hypotheses, modes: Modes, paces: Paces
    ) -> None:
        self._settings, self._hypotheses, self._modes = settings, hypotheses, modes
        self._paces = paces
        self.quick = self._run(Plan.quick(settings.trials))
        self.deep: Curve | None = None

    def needs_tail(self, ln_odds: float) -> bool:
        quick = self.quick.at(ln_odds)
        return self.deep is None and (quick.value < DEEP_BELOW or quick.is_bound)

    def deepen(self) -> None:
        """Run the deep trials, which take seconds. Other threads may look up p-values meanwhile."""
        if self.deep is None:
            self.deep = self._run(Plan.deep(self._settings.trials))

    def p_value(self, ln_odds: float) -> PValue:
        quick = self.quick.at(ln_odds)
        if quick.value >= DEEP_BELOW and not quick.is_bound:
            return quick
        if self.deep is not None:
            return self.deep.at(ln_odds)
        bound = ROOM_FOR_TRIPLETS * quick.value + 3 * (quick.error or 0)
        return PValue(min(max(bound, DEEP_BELOW / 100), 1), None)

    def _run(self, plan: Plan) -> Curve:
        trials = Trials(self._hypotheses, self._modes, self._paces)
        return trials.curve(plan, self._settings.seed, self._settings.threads)
