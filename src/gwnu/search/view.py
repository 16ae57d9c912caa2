"""One map as one network of detectors sees it, with all that is worked out only once."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gwnu.model.events import Neutrino, Trigger
from gwnu.model.result import Sensitivity
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search import limits
from gwnu.search.curve import PValue
from gwnu.search.distances import without_neutrinos
from gwnu.search.kernels.tracks import Tracks
from gwnu.search.localisation import Joint
from gwnu.search.network import Modes, Network
from gwnu.search.population import population_of
from gwnu.search.search import Search
from gwnu.search.significance import Significance

_MOST_HIDDEN = 0.1  # with more of the map out of view, the likelihood never falls to a tenth


class View:
    def __init__(self, search: Search, trigger: Trigger, skymap: SkyMap, network: Network) -> None:
        self._search, self._trigger, self.network = search, trigger, network
        self.hypotheses, self.warnings = search.hypotheses(trigger, skymap, network)
        self._significance: dict[Modes, Significance] = {}

    def tracks(self, neutrinos: Sequence[Neutrino]) -> Tracks:
        return self.network.tracks(neutrinos, self._trigger.time_s)

    def significance(self, modes: Modes) -> Significance:
        """The map's background trials, which run on first use."""
        if modes not in self._significance:
            self._significance[modes] = Significance(self._search.settings, self.hypotheses, modes)
        return self._significance[modes]

    def deepen(self) -> None:
        for significance in list(self._significance.values()):
            significance.deepen()

    def p_values(
        self, ln_odds: float, trials: Sequence[Modes]
    ) -> tuple[PValue | None, PValue | None]:
        """On this map and over the population. Of several kinds of trial, the more cautious."""
        if not self._search.settings.trials:
            return None, None
        own = PValue(1.0, 0.0)
        if ln_odds > -math.inf:
            each = (self.significance(modes).p_value(ln_odds) for modes in trials)
            own = max(each, key=lambda p: p.value)
        curves = [
            self._search.population_curve(population_of(self._trigger), mode, self.network)
            for mode in sorted({mode for modes in trials for mode in modes})
        ]
        if not all(curves):
            return own, None
        return own, max((curve.at(ln_odds) for curve in curves if curve), key=lambda p: p.value)

    @cached_property
    def hidden_share(self) -> float:
        return limits.hidden_share(self.hypotheses.sky)

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        return limits.sensitivity(self.hypotheses.sky)

    def energy_limit_erg(self, joint: Joint | None) -> float | None:
        """`joint` is that of every neutrino that matters."""
        if self.hidden_share >= _MOST_HIDDEN:
            return None
        ln_by_node = np.vstack([self._silent_by_node, *([joint.ln_by_node] if joint else [])])
        return limits.energy_limit_erg(ln_by_node, self._search.priors.neutrino_energy_erg[1])

    @cached_property
    def _silent_by_node(self) -> Floats:
        return without_neutrinos(self.hypotheses.sky)
