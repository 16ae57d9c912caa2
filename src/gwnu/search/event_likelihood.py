"""One map as one network of detectors sees it, with all that is worked out only once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gwnu.model.events import Neutrino, Trigger
from gwnu.model.result import DetectorCoverage, EnergyLikelihood, Sensitivity
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search.estimators import limits
from gwnu.search.estimators.position import JointMap
from gwnu.search.likelihood.distances import without_neutrinos
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.network import EnergyTerms, Network
from gwnu.search.response.rate_profile import RateProfile, RateProfiles
from gwnu.search.response.storms import fit_rate_profile
from gwnu.search.search import Search
from gwnu.search.significance.p_values import MapSignificance
from gwnu.search.significance.population import p_value_at_rates, population_of
from gwnu.search.significance.survival import PValue

_KEPT = 16  # earlier trials, at up to 300 kB each


class EventLikelihood:
    def __init__(self, search: Search, trigger: Trigger, skymap: SkyMap, network: Network) -> None:
        self._search, self._trigger, self.network = search, trigger, network
        self.hypotheses, self.warnings = search.hypotheses(trigger, skymap, network)
        self._significance: dict[tuple[EnergyTerms, RateProfiles], MapSignificance] = {}

    def tracks(
        self, neutrinos: Sequence[Neutrino], heard: Sequence[DetectorCoverage]
    ) -> tuple[Tracks, RateProfiles]:
        """Each weighed at its detector's rate at its own time, and those rates."""
        network, rates_hz = self.network, {each.name: each.rate_hz for each in heard}
        tracks = network.tracks(neutrinos, self._trigger.time_s)
        if not network.selection.is_complete:
            return tracks, network.nominal_rates
        each = [
            RateProfile((rates_hz.get(d.name) or d.rate_hz) / d.rate_hz) for d in network.detectors
        ]
        window_s, owners = network.priors.window_s, network.detector_indices(tracks)
        for k, detector in enumerate(network.detectors):
            each[k] = fit_rate_profile(
                tracks[owners == k], detector.rate_hz, each[k].usual, window_s
            )
        if (rate_profiles := RateProfiles(tuple(each), window_s)).are_nominal:
            return tracks, rate_profiles
        tracks["scale"] /= rate_profiles.at(owners, tracks["dt_s"])
        return tracks, rate_profiles

    def significance(self, modes: EnergyTerms, rate_profiles: RateProfiles) -> MapSignificance:
        """The map's background trials, which run as far as they are needed."""
        if (found := self._significance.get((modes, rate_profiles))) is None:
            found = MapSignificance(self._search.settings, self.hypotheses, modes, rate_profiles)
            # A storm's pace changes as it goes on.
            self._significance = dict([*self._significance.items()][-_KEPT:]) | {
                (modes, rate_profiles): found
            }
        return found

    def run_tail(self, rate_profiles: RateProfiles) -> None:
        for (_, own), significance in self._significance.items():
            if own == rate_profiles:
                significance.run_tail()

    def p_values(
        self, ln_odds: float, trials: Sequence[EnergyTerms], rate_profiles: RateProfiles
    ) -> tuple[PValue | None, PValue | None]:
        """On this map and over the population. Of several kinds of trial, the more cautious."""
        if not self._search.settings.trials:
            return None, None
        each = (self.significance(modes, rate_profiles).p_value(ln_odds) for modes in trials)
        own = max(each, key=lambda p: p.value)
        curves = [
            self._search.population_survival(population_of(self._trigger), mode, self.network)
            for mode in sorted({mode for modes in trials for mode in modes})
        ]
        if not all(curves):
            return own, None
        among = (
            p_value_at_rates(curve, ln_odds, rate_profiles, self.network.signal_fractions)
            for curve in curves
            if curve
        )
        return own, max(among, key=lambda p: p.value)

    @cached_property
    def hidden_fraction(self) -> float:
        return limits.hidden_fraction(self.hypotheses.sky)

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        return limits.sensitivity(self.hypotheses.sky)

    def likelihood(self, joint: JointMap | None, ln_chance: float) -> EnergyLikelihood:
        """`joint` is that of every neutrino that matters."""
        ln_by_node = np.vstack([self._b_zero_by_node, *([joint.ln_by_node] if joint else [])])
        return EnergyLikelihood(ln_by_node, self.hidden_fraction, ln_chance)

    @cached_property
    def _b_zero_by_node(self) -> Floats:
        return without_neutrinos(self.hypotheses.sky)
