"""The search on one GW trigger and one neutrino sample, from neutrinos to a result."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwnu.model.coarsening import coarsen
from gwnu.model.errors import InputError
from gwnu.model.events import Neutrino, Sample, Trigger, notes_of
from gwnu.model.result import (
    STORM,
    DetectorCoverage,
    EnergyLikelihood,
    Result,
    ScoredNeutrino,
    Sensitivity,
    coverage_of,
)
from gwnu.model.skymap import SkyMap
from gwnu.model.times import iso
from gwnu.observation.duplicates import shared_track
from gwnu.search.estimators import coincident
from gwnu.search.estimators.hosts import likeliest_hosts
from gwnu.search.estimators.limits import energy_limit_erg
from gwnu.search.estimators.position import JointMap, localise
from gwnu.search.event_likelihood import EventLikelihood
from gwnu.search.event_trials import AnalysisWithTrials, EventTrials
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.odds import Hypotheses, Odds
from gwnu.search.likelihood.signal import misses_map
from gwnu.search.network import EnergyTerms, Network
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.search import Search
from gwnu.search.significance.population import alert_rate_hz, population_of
from gwnu.search.significance.survival import LEAST_LN_ODDS, PValue

MAX_NEUTRINOS = 1000  # in one window; the background has about 6
UNCALIBRATED = (
    "No calibration table fits these priors, windows and detector, so there is no "
    "p_population or far_hz. Make one with `gwnu calibrate`."
)

_AS_TWO = "It counts as two neutrinos; if it is one, the odds are far too high."
_LEAST_MEMBERSHIP = 1e-4  # to be worth integrating
_LARGEST_LN_ODDS = math.log(1e300)
_LEAST_HIDDEN = 0.01  # of the map, to be worth a warning


class _Limits(NamedTuple):
    sensitivity: Sensitivity | None = None
    energy_erg: float | None = None
    likelihood: EnergyLikelihood | None = None
    warnings: tuple[str, ...] = ()


class EventSearch:
    """A prepared map, which can score one set of neutrinos after another."""

    def __init__(
        self,
        search: Search,
        trigger: Trigger,
        skymap: SkyMap,
        sample: Sample = Sample.TRACKS,
        superevent_id: str | None = None,
        heard: Sequence[DetectorCoverage] = (),
    ) -> None:
        """It is prepared at once for the detectors that are `heard`, and later for any others."""
        self._search, self._trigger, self._skymap = search, trigger, skymap
        self._sample, self._superevent_id = sample, superevent_id
        self._views: dict[tuple[str, ...], EventLikelihood] = {}
        self._first_view = self._view(_used(heard))

    @property
    def hypotheses(self) -> Hypotheses:
        """The hypotheses for the detectors with which this search was constructed."""
        return self._first_view.hypotheses

    def odds(self, neutrinos: Iterable[Neutrino], heard: Sequence[DetectorCoverage] = ()) -> Odds:
        """Return the odds alone. Its arrays list the neutrinos inside the window, by time."""
        view = self._view(_used(heard)) if heard else self._first_view
        tracks, _ = view.tracks(self._inside(neutrinos), heard)
        return view.hypotheses.odds(tracks)

    def trials(
        self, neutrinos: Iterable[Neutrino] = (), heard: Sequence[DetectorCoverage] = ()
    ) -> EventTrials:
        """Return the background trials against which `odds` of the same arguments are ranked."""
        view = self._view(_used(heard)) if heard else self._first_view
        _, rate_profiles = view.tracks(self._inside(neutrinos), heard)
        return EventTrials(view, rate_profiles)

    def analyse_with_tail(
        self, neutrinos: Sequence[Neutrino], heard: Sequence[DetectorCoverage] = ()
    ) -> AnalysisWithTrials:
        """As `analyse`, but with any deep trials, which take seconds."""
        analysis = self.analyse(neutrinos, heard)
        if analysis.tail_pending:
            analysis.trials.run_tail()
            return self.analyse(neutrinos, heard)
        return analysis

    def analyse(
        self, neutrinos: Iterable[Neutrino], heard: Sequence[DetectorCoverage] = ()
    ) -> AnalysisWithTrials:
        """The whole result, with a bound in place of any p-value that needs `deepen`.

        Without `heard`, the sample's usual detectors were all heard throughout.
        """
        search, inside = self._search, self._inside(neutrinos)
        whole = search.network(self._sample, (each.name for each in heard))
        heard = heard or [DetectorCoverage(name=name) for name in whole.names]
        view = self._view(_used(heard))
        strangers = sorted({neutrino.detector for neutrino in inside} - set(view.network.names))
        inside = [neutrino for neutrino in inside if neutrino.detector not in strangers]
        (tracks, rate_profiles), trials = (
            view.tracks(inside, heard),
            view.network.energy_terms_for(inside),
        )
        heard = [_with_rate(each, whole, view.network, rate_profiles) for each in heard]
        odds = view.hypotheses.odds(tracks)
        p_value, p_population = view.p_values(odds.ln_odds, trials, rate_profiles)
        scored = tuple(self._scored(view, inside, tracks, odds, trials, rate_profiles))
        listed = coincident.coincident_indices(scored, p_value and p_value.value)
        # A position rests on the listed neutrinos alone, so that it gives away no other.
        members = _members(odds)
        chosen = listed or members
        known = odds.group.integrand if odds.group and odds.group.tracks == chosen else None
        joint = localise(view.hypotheses.sky, tracks[chosen], known)
        joint_map = joint and coarsen(joint.skymap, coincident.most_pixels(len(listed)))
        limits = self._limits(
            view, heard, inside, tracks, odds, joint if listed in ([], members) else None
        )
        population = population_of(self._trigger)
        rate_hz = alert_rate_hz(search.settings.alert_rates, population)
        result = Result(
            superevent_id=self._superevent_id,
            sample=self._sample,
            gw_time=iso(self._trigger.time_s),
            window_s=search.priors.window_s,
            odds=math.exp(min(odds.ln_odds, _LARGEST_LN_ODDS)),
            log10_odds=odds.ln_odds / math.log(10) if odds.ln_odds > -math.inf else None,
            p_value=p_value and p_value.value,
            p_value_error=p_value and p_value.error,
            p_value_is_bound=bool(p_value and p_value.is_bound),
            population=population,
            p_population=p_population and p_population.value,
            p_population_is_bound=bool(p_population and p_population.is_bound),
            far_hz=p_population and p_population.value * rate_hz,
            noise_odds=view.hypotheses.noise_odds,
            localisation=joint and joint.localisation,
            gw_area_90_deg2=self._gw_area_90_deg2,
            sensitivity=limits.sensitivity,
            e_iso_limit_erg=limits.energy_erg,
            coverage=coverage_of(heard),
            detectors=tuple(heard),
            neutrinos=tuple(replace(each, coincident=i in listed) for i, each in enumerate(scored)),
            warnings=(
                *view.warnings,
                *sorted(notes_of(inside)),
                *([f"{shared}. {_AS_TWO}"] if (shared := shared_track(inside)) else ()),
                *sorted({w for n in inside if (w := view.network.detector_of(n).assumption(n))}),
                *(
                    f"Neutrinos of {name} are left out: it is not in the settings."
                    for name in strangers
                ),
                *(_storm_warning(each) for each in heard if each.rate_from == STORM),
                *limits.warnings,
                *_cautions(trials, p_value, p_population),
            ),
            model_version=whole.model_version,
            hosts=likeliest_hosts(search.galaxies, joint_map)
            if search.galaxies and listed and joint_map
            else None,
        )
        background, pending = None, False
        if p_value is not None and odds.ln_odds >= LEAST_LN_ODDS:
            runs = [view.significance(modes, rate_profiles) for modes in trials]
            background = runs[0].survival_function_for(odds.ln_odds).background()
            pending = p_value.is_bound and any(each.needs_tail(odds.ln_odds) for each in runs)
        return AnalysisWithTrials(
            result,
            self._skymap,
            joint_map,
            background,
            pending,
            limits.likelihood,
            trials=EventTrials(view, rate_profiles),
        )

    def _view(self, names: Iterable[str]) -> EventLikelihood:
        network = self._search.network(self._sample, names)
        if network.names not in self._views:
            self._views[network.names] = EventLikelihood(
                self._search, self._trigger, self._skymap, network
            )
        return self._views[network.names]

    def _inside(self, neutrinos: Iterable[Neutrino]) -> list[Neutrino]:
        """Sorted, so that the order of arrival changes not even the last bit."""
        early, late = self._search.priors.window_s
        inside = [n for n in neutrinos if early <= n.time_s - self._trigger.time_s <= late]
        if len(inside) > MAX_NEUTRINOS:
            raise InputError(
                f"{len(inside):,} neutrinos lie in the window; the limit is {MAX_NEUTRINOS:,}"
            )
        return sorted(inside, key=lambda each: (each.time_s, each.id, each.detector))

    def _scored(
        self, view: EventLikelihood, neutrinos: list[Neutrino], tracks: Tracks, odds: Odds,
        trials: list[EnergyTerms], rate_profiles: RateProfiles,
    ) -> Iterator[ScoredNeutrino]:  # fmt: skip
        misses = misses_map(view.hypotheses.sky, tracks).tolist()
        for neutrino, alone, membership, miss in zip(
            neutrinos, odds.alone.tolist(), odds.membership.tolist(), misses, strict=True
        ):
            k = view.network.names.index(neutrino.detector)
            like_it = [
                modes
                for modes in trials
                if modes[k] is view.network.detectors[k].energy_term(neutrino)
            ]
            own, population = view.p_values(
                math.log(alone) if alone > 0 else -math.inf, like_it, rate_profiles
            )
            yield ScoredNeutrino(
                id=neutrino.id,
                detector=neutrino.detector,
                dt_s=round(neutrino.time_s - self._trigger.time_s, 6),
                ra_deg=neutrino.ra_deg,
                dec_deg=neutrino.dec_deg,
                sigma_deg=max(neutrino.sigma_deg, self._search.priors.sigma_floor_deg),
                energy_gev=neutrino.energy_gev,
                membership=membership,
                p_value=own and own.value,
                p_population=population and population.value,
                misses_map=miss,
                coincident=False,
            )

    def _limits(
        self, view: EventLikelihood, heard: Sequence[DetectorCoverage], neutrinos: list[Neutrino], tracks: Tracks,
        odds: Odds, of_all: JointMap | None,
    ) -> _Limits:  # fmt: skip
        """From the detectors that were heard throughout. `of_all` is every member's joint map."""
        if reason := view.network.selection.no_limit_reason:
            return _Limits(warnings=(reason,))
        names = {each.name for each in heard if each.complete}
        if not any(each.exposure for each in view.network.detectors if each.name in names):
            return _Limits()
        if names != set(view.network.names):
            view, of_all = self._view(names), None
            tracks, _ = view.tracks([each for each in neutrinos if each.detector in names], heard)
            odds = view.hypotheses.odds(tracks)
        of_all = of_all or localise(view.hypotheses.sky, tracks[_members(odds)])
        likelihood = view.likelihood(of_all, odds.ln_chance)
        limit_erg = energy_limit_erg(likelihood, self._search.priors.neutrino_energy_erg[1])
        hidden = (
            f"{view.hidden_fraction:.0%} of the GW's probability is out of the detectors' view."
        )
        warnings = (hidden,) if view.hidden_fraction >= _LEAST_HIDDEN else ()
        return _Limits(view.sensitivity, limit_erg, likelihood, warnings)

    @cached_property
    def _gw_area_90_deg2(self) -> float:
        return self._skymap.area_deg2(0.9)


def _used(heard: Sequence[DetectorCoverage]) -> list[str]:
    """Where none was heard there is no neutrino, and the odds are 0 with any of them."""
    return [each.name for each in heard if each.used] or [each.name for each in heard]


def _with_rate(
    heard: DetectorCoverage, whole: Network, used: Network, rate_profiles: RateProfiles
) -> DetectorCoverage:
    """With the rate at which it was scored. One that had a storm is not trusted for a limit."""
    nominal_hz = whole.detectors[whole.names.index(heard.name)].rate_hz
    rate_profile = dict(zip(used.names, rate_profiles.by_detector, strict=True)).get(heard.name)
    if rate_profile and rate_profile.has_storm:
        storm = replace(heard, rate_hz=rate_profile.in_storm * nominal_hz, rate_from=STORM)
        return replace(storm, complete=False, reason="the detector had a storm of background")
    if heard.rate_hz:
        return replace(heard, rate_from="measured")
    return replace(heard, rate_hz=nominal_hz, rate_from="setting" if whole.streams else "model")


def _storm_warning(heard: DetectorCoverage) -> str:
    return (
        f"{heard.name} had a storm of background tracks, probably a fault of the detector. "
        f"They are scored at their own rate, {heard.rate_hz:.2g} Hz."
    )


def _members(odds: Odds) -> list[int]:
    return np.flatnonzero(odds.membership > _LEAST_MEMBERSHIP).tolist()


def _cautions(
    trials: list[EnergyTerms], p_value: PValue | None, p_population: PValue | None
) -> Iterator[str]:
    if p_value and len(trials) > 1:
        yield "Only some neutrinos have energies; p-values are the larger of with and without."
    if p_value and p_value.is_bound:
        yield "The odds are past the reach of the trials, so p_value is an upper bound."
    if p_value and not p_population:
        yield UNCALIBRATED
