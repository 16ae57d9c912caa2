"""p-values on one map. The smaller one is, the more trials it gets; none is ever run twice."""

from collections.abc import Iterator

from gwnu.model.skymap import Floats
from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.network import Modes
from gwnu.search.response.rate_profile import Paces
from gwnu.search.significance.survival import LEAST_LN_ODDS, Curve, PValue
from gwnu.search.significance.trials import Plan, Trials, curve_of
from gwnu.settings.search import SearchSettings

QUICK_BELOW, DEEP_BELOW = 0.02, 1e-3
ROOM_FOR_TRIPLETS = 1.5  # which add to the far tail, and which quick trials lack


class Significance:
    """The rough curve is from the first quarter of the quick trials. The deep ones are apart.

    Which curve gives a p-value depends on the odds alone, and not on which have been run.
    """

    def __init__(
        self, settings: SearchSettings, hypotheses: Hypotheses, modes: Modes, paces: Paces
    ) -> None:
        self._settings, self._plan = settings, Plan.quick(settings.trials)
        self._given = hypotheses, modes, paces
        self._done: dict[int, Floats] = {}
        self._curves: dict[int, Curve] = {}  # by their count of batches
        self.deep: Curve | None = None

    @property
    def rough(self) -> Curve:
        return self._curve(self._plan.batches // 4)

    @property
    def quick(self) -> Curve:
        return self._curve(self._plan.batches)

    def prepare(self) -> None:
        """Run the quick trials before they are needed. A thread that needs them may join in."""
        self._curve(self._plan.batches, step=-1)

    def deepen(self) -> None:
        """Run the deep trials, which take seconds. Other threads may look up p-values meanwhile."""
        if self.deep is None:
            plan, settings = Plan.deep(self._settings.trials), self._settings
            self.deep = Trials(*self._given).curve(plan, settings.seed, settings.threads)

    def curve_for(self, ln_odds: float) -> Curve:
        for curve, least in self._stages():
            if (p := curve.at(ln_odds)).value >= least and not p.is_bound:
                return curve
        return self.deep or self.quick

    def needs_tail(self, ln_odds: float) -> bool:
        return self.deep is None and self.p_value(ln_odds).is_bound

    def p_value(self, ln_odds: float) -> PValue:
        if ln_odds < LEAST_LN_ODDS:
            return PValue(1.0, 0.0)
        curve = self.curve_for(ln_odds)
        p = curve.at(ln_odds)
        if curve is self.rough or curve is self.deep:
            return p
        if p.value < DEEP_BELOW or p.is_bound:
            bound = ROOM_FOR_TRIPLETS * p.value + 3 * (p.error or 0)
            return PValue(min(max(bound, DEEP_BELOW / 100), 1), None)
        # Higher odds must never give a higher p-value, even where the curves meet.
        seam = max(QUICK_BELOW, float(self.rough.p.min(initial=1)))
        return p._replace(value=min(p.value, seam))

    def _stages(self) -> Iterator[tuple[Curve, float]]:
        yield self.rough, QUICK_BELOW
        yield self.quick, DEEP_BELOW

    def _curve(self, batches: int, step: int = 1) -> Curve:
        if batches not in self._curves:
            settings, numbers = self._settings, range(batches)[::step]
            if not all(number in self._done for number in numbers):
                Trials(*self._given).run(
                    self._plan, numbers, settings.seed, settings.threads, self._done
                )
            self._curves.setdefault(batches, curve_of(self._done, batches))
        return self._curves[batches]
