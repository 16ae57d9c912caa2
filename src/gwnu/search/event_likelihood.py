"""One map as one network of detectors sees it, with all that is worked out only once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gwnu.model.events import Neutrino, Trigger
from gwnu.model.result import Heard, Likelihood, Sensitivity
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search.estimators import limits
from gwnu.search.estimators.position import Joint
from gwnu.search.likelihood.distances import without_neutrinos
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.network import Modes, Network
from gwnu.search.response.rate_profile import Pace, Paces
from gwnu.search.response.storms import pace_of
from gwnu.search.search import Search
from gwnu.search.significance.p_values import Significance
from gwnu.search.significance.population import at_paces, population_of
from gwnu.search.significance.survival import PValue

_KEPT = 16  # earlier trials, at up to 300 kB each


class View:
    def __init__(self, search: Search, trigger: Trigger, skymap: SkyMap, network: Network) -> None:
        self._search, self._trigger, self.network = search, trigger, network
        self.hypotheses, self.warnings = search.hypotheses(trigger, skymap, network)
        self._significance: dict[tuple[Modes, Paces], Significance] = {}

    def tracks(self, neutrinos: Sequence[Neutrino], heard: Sequence[Heard]) -> tuple[Tracks, Paces]:
        """Each weighed at its detector's rate at its own time, and those rates."""
        network, rates_hz = self.network, {each.name: each.rate_hz for each in heard}
        tracks = network.tracks(neutrinos, self._trigger.time_s)
        if not network.selection.whole:
            return tracks, network.as_set
        each = [Pace((rates_hz.get(d.name) or d.rate_hz) / d.rate_hz) for d in network.detectors]
        window_s, owners = network.priors.window_s, network.owners(tracks)
        for k, detector in enumerate(network.detectors):
            each[k] = pace_of(tracks[owners == k], detector.rate_hz, each[k].usual, window_s)
        if (paces := Paces(tuple(each), window_s)).are_as_set:
            return tracks, paces
        tracks["scale"] /= paces.at(owners, tracks["dt_s"])
        return tracks, paces

    def significance(self, modes: Modes, paces: Paces) -> Significance:
        """The map's background trials, which run as far as they are needed."""
        if (found := self._significance.get((modes, paces))) is None:
            found = Significance(self._search.settings, self.hypotheses, modes, paces)
            # A storm's pace changes as it goes on.
            self._significance = dict([*self._significance.items()][-_KEPT:]) | {
                (modes, paces): found
            }
        return found

    def deepen(self, paces: Paces) -> None:
        for (_, own), significance in self._significance.items():
            if own == paces:
                significance.deepen()

    def p_values(
        self, ln_odds: float, trials: Sequence[Modes], paces: Paces
    ) -> tuple[PValue | None, PValue | None]:
        """On this map and over the population. Of several kinds of trial, the more cautious."""
        if not self._search.settings.trials:
            return None, None
        each = (self.significance(modes, paces).p_value(ln_odds) for modes in trials)
        own = max(each, key=lambda p: p.value)
        curves = [
            self._search.population_curve(population_of(self._trigger), mode, self.network)
            for mode in sorted({mode for modes in trials for mode in modes})
        ]
        if not all(curves):
            return own, None
        among = (at_paces(curve, ln_odds, paces, self.network.shares) for curve in curves if curve)
        return own, max(among, key=lambda p: p.value)

    @cached_property
    def hidden_share(self) -> float:
        return limits.hidden_share(self.hypotheses.sky)

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        return limits.sensitivity(self.hypotheses.sky)

    def likelihood(self, joint: Joint | None, ln_chance: float) -> Likelihood:
        """`joint` is that of every neutrino that matters."""
        ln_by_node = np.vstack([self._b_zero_by_node, *([joint.ln_by_node] if joint else [])])
        return Likelihood(ln_by_node, self.hidden_share, ln_chance)

    @cached_property
    def _b_zero_by_node(self) -> Floats:
        return without_neutrinos(self.hypotheses.sky)
