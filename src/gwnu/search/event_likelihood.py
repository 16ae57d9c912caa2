"""The likelihood of one GW event for one network of detectors, with its cached trials."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gwnu.model.events import Neutrino, Trigger
from gwnu.model.result import DetectorCoverage
from gwnu.model.skymap import SkyMap
from gwnu.search.estimators.common_source import p_common_source
from gwnu.search.event_limits import MapLimits
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.noise import probable_noise_odds
from gwnu.search.likelihood.odds import Hypotheses, Odds
from gwnu.search.network import EnergyTerms, Network
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.response.storms import cannot_be_scored, explained_by_source, fit_rate_profile
from gwnu.search.search import Search
from gwnu.search.significance.p_values import MapSignificance
from gwnu.search.significance.population import p_value_at_rates, population_of
from gwnu.search.significance.survival import PValue
from gwnu.search.significance.trials import Wait

_MAX_CACHED_TRIALS = 16  # the number of earlier sets of trials to keep, at about 1.2 MB each


class EventLikelihood:
    """One sky map prepared for one network of detectors, with all that is computed only once."""

    def __init__(self, search: Search, trigger: Trigger, skymap: SkyMap, network: Network) -> None:
        """Prepare the hypotheses on this map. `warnings` lists what had to be assumed."""
        self._search = search
        self._trigger = trigger
        self.network = network
        self.hypotheses, self.warnings = search.hypotheses(trigger, skymap, network)
        # A probability may need other noise odds, whose hypotheses are prepared when first needed.
        self._for_probability = self.hypotheses
        self._significance: dict[tuple[EnergyTerms, RateProfiles], MapSignificance] = {}

    def tracks(
        self, neutrinos: Sequence[Neutrino], coverage: Sequence[DetectorCoverage]
    ) -> tuple[Tracks, RateProfiles]:
        """Return the neutrinos as tracks, and the detectors' background rates over the window.

        Each track's weight is inversely proportional to its detector's rate at the track's time.
        That is the measured rate in `coverage` if there is one, and is raised during a storm (a
        burst of background). The weight is 0 in a storm that the trials cannot simulate. A sample
        of selected neutrinos, such as public alerts, says nothing about the rate, so it keeps the
        nominal rates.
        """
        network = self.network
        tracks = network.tracks(neutrinos, self._trigger.time_s)
        if not network.selection.is_complete:
            return tracks, network.nominal_rates
        measured_hz = {detector.name: detector.rate_hz for detector in coverage}
        window_s = network.priors.window_s
        detector_indices = network.detector_indices(tracks)
        profiles = []
        for k, detector in enumerate(network.detectors):
            relative_rate = (measured_hz.get(detector.name) or detector.rate_hz) / detector.rate_hz
            own = np.flatnonzero(detector_indices == k)
            rate_hz = relative_rate * detector.rate_hz
            background = own[~explained_by_source(tracks[own], rate_hz, window_s)]
            dt_s = tracks["dt_s"][background]
            profile = fit_rate_profile(dt_s, detector.rate_hz, relative_rate, window_s)
            profiles.append(profile)
            background_neutrinos = [neutrinos[i] for i in background]
            left_out = cannot_be_scored(detector, background_neutrinos, dt_s, profile, window_s)
            tracks["scale"][background[left_out]] = 0
        rate_profiles = RateProfiles(tuple(profiles), window_s)
        if not rate_profiles.are_nominal:
            tracks["scale"] /= rate_profiles.at(detector_indices, tracks["dt_s"])
        return tracks, rate_profiles

    def significance(
        self, energy_terms: EnergyTerms, rate_profiles: RateProfiles
    ) -> MapSignificance:
        """Return the map's background trials for these energy terms and rates, run on demand."""
        key = energy_terms, rate_profiles
        significance = self._significance.get(key)
        if significance is None:
            significance = MapSignificance(self._search.settings, self.hypotheses, *key)
            # The cache is limited, because the rates keep changing during a storm. It is replaced
            # and not modified, because another thread may be iterating over it.
            recent = list(self._significance.items())[-_MAX_CACHED_TRIALS:]
            self._significance = dict(recent) | {key: significance}
        return significance

    def run_tail(self, rate_profiles: RateProfiles, wait: Wait | None = None) -> None:
        """Run the tail trials for every choice of energy terms in use at these rates."""
        for (_, cached_rates), significance in self._significance.items():
            if cached_rates == rate_profiles:
                significance.run_tail(wait)

    def p_values(
        self, ln_odds: float, term_choices: Sequence[EnergyTerms], rate_profiles: RateProfiles
    ) -> tuple[PValue | None, PValue | None]:
        """Return the p-values of these odds on this map, and over the population of triggers.

        Each is the highest over the choices of energy terms, which is conservative. Both are None
        if trials are switched off, and the second is None if a calibration table is missing.
        """
        if not self._search.settings.trials:
            return None, None
        p_on_map = max(
            (self.significance(terms, rate_profiles).p_value(ln_odds) for terms in term_choices),
            key=lambda p: p.value,
        )
        population = population_of(self._trigger)
        signal_fractions = self.network.signal_fractions
        p_population = []
        for energy_term in sorted({term for terms in term_choices for term in terms}):
            survival = self._search.population_survival(population, energy_term, self.network)
            if survival is None:
                return p_on_map, None
            p_population.append(
                p_value_at_rates(survival, ln_odds, rate_profiles, signal_fractions)
            )
        return p_on_map, max(p_population, key=lambda p: p.value)

    def p_common_source(self, tracks: Tracks, odds: Odds, listed: list[int]) -> float | None:
        """Return the probability that a track at one of the indices `listed` is from the source.

        Return None if only its false-alarm rate says how likely the GW is to be real.
        """
        k = probable_noise_odds(self._search.settings, self._trigger, self.hypotheses.noise_odds)
        if k is None:
            return None
        if not listed:
            return 0.0
        if self._for_probability.noise_odds != k:
            self._for_probability = Hypotheses.prepare(self.hypotheses.sky, k)
        return p_common_source(self._for_probability, tracks, odds, listed)

    @cached_property
    def limits(self) -> MapLimits:
        """The part of the limits that does not depend on the neutrinos."""
        return MapLimits(self.hypotheses.sky, self._search.settings.confidence_level)
