"""The search on one GW trigger and one neutrino sample, from neutrinos to a result."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gwnu.model.coarsening import coarsen
from gwnu.model.errors import InputError
from gwnu.model.events import Neutrino, Sample, Trigger, notes_of
from gwnu.model.result import Analysis, Coverage, Result, ScoredNeutrino, Sensitivity
from gwnu.model.skymap import Floats, SkyMap
from gwnu.model.times import iso
from gwnu.search import limits, listing
from gwnu.search.curve import PValue
from gwnu.search.distances import without_neutrinos
from gwnu.search.hosts import likeliest_hosts
from gwnu.search.kernels.tracks import Tracks
from gwnu.search.localisation import Joint, localise
from gwnu.search.odds import Odds
from gwnu.search.population import alert_rate_hz, population_of
from gwnu.search.search import Search, detected_share
from gwnu.search.signal import misses_map
from gwnu.search.significance import Significance
from gwnu.search.streams import Mode

MAX_NEUTRINOS = 1000  # in one window; the background has about 6

_LEAST_MEMBERSHIP = 1e-4  # to be worth integrating
_LARGEST_LN_ODDS = math.log(1e300)
_USUAL_MODE = {
    Sample.TRACKS: Mode.ENERGY,
    Sample.ALERTS: Mode.SIGNALNESS,
    Sample.FOLLOWUP: Mode.NO_ENERGY,
}


class EventSearch:
    """A prepared map, which can score one set of neutrinos after another."""

    def __init__(
        self,
        search: Search,
        trigger: Trigger,
        skymap: SkyMap,
        sample: Sample = Sample.TRACKS,
        superevent_id: str | None = None,
    ) -> None:
        self._search, self._trigger, self._skymap = search, trigger, skymap
        self._sample, self._superevent_id = sample, superevent_id
        self._population = population_of(trigger)
        self.hypotheses, self._warnings = search.hypotheses(trigger, skymap, sample)
        self._significance: dict[Mode, Significance] = {}

    def odds(self, neutrinos: Iterable[Neutrino]) -> Odds:
        """The odds alone. Its arrays are for the neutrinos inside the window, by time."""
        return self.hypotheses.odds(self._tracks(self._inside(neutrinos)))

    def significance(self, mode: Mode | None = None) -> Significance:
        """The map's background trials, which run on first use."""
        mode = mode or _USUAL_MODE[self._sample]
        if mode not in self._significance:
            self._significance[mode] = Significance(self._search, self.hypotheses, mode)
        return self._significance[mode]

    def deepen(self) -> None:
        """Run the deep trials that a result with `tail_pending` waits for."""
        for significance in list(self._significance.values()):
            significance.deepen()

    def analyse(self, neutrinos: Iterable[Neutrino], coverage: Coverage | None = None) -> Analysis:
        """The whole result, with a bound in place of any p-value that needs `deepen`."""
        coverage, inside = coverage or Coverage(), self._inside(neutrinos)
        tracks = self._tracks(inside)
        odds = self.hypotheses.odds(tracks)
        modes = sorted({Mode.of(neutrino) for neutrino in inside} or {_USUAL_MODE[self._sample]})
        p_value, p_population = self._p_values(odds.ln_odds, modes)
        scored = self._scored(inside, tracks, odds)
        listed = listing.listed(scored, p_value and p_value.value)
        members = np.flatnonzero(odds.membership > _LEAST_MEMBERSHIP).tolist()
        gives_limit = coverage.complete and self._sample is not Sample.FOLLOWUP
        # A position rests on the listed neutrinos alone, so that it gives away no other.
        joint = of_all = localise(self.hypotheses.sky, tracks[listed or members])
        if gives_limit and listed and listed != members:
            of_all = localise(self.hypotheses.sky, tracks[members])
        joint_map = joint and coarsen(joint.skymap, listing.most_pixels(len(listed)))
        galaxies = self._search.galaxies
        rate_hz = alert_rate_hz(self._search.settings.alert_rates, self._population)
        result = Result(
            superevent_id=self._superevent_id,
            sample=self._sample,
            gw_time=iso(self._trigger.time_s),
            window_s=self._search.priors.window_s,
            odds=math.exp(min(odds.ln_odds, _LARGEST_LN_ODDS)),
            log10_odds=odds.ln_odds / math.log(10) if odds.ln_odds > -math.inf else None,
            p_value=p_value and p_value.value,
            p_value_error=p_value and p_value.error,
            p_value_is_bound=bool(p_value and p_value.is_bound),
            population=self._population,
            p_population=p_population and p_population.value,
            p_population_is_bound=bool(p_population and p_population.is_bound),
            far_hz=p_population and p_population.value * rate_hz,
            noise_odds=self.hypotheses.noise_odds,
            localisation=joint and joint.localisation,
            gw_area_90_deg2=self._gw_area_90_deg2,
            sensitivity=self._sensitivity if gives_limit else None,
            e_iso_limit_erg=self._energy_limit_erg(of_all) if gives_limit else None,
            coverage=coverage,
            neutrinos=tuple(replace(each, coincident=i in listed) for i, each in enumerate(scored)),
            warnings=(
                *self._warnings,
                *sorted(notes_of(inside)),
                *self._cautions(modes, p_value, p_population),
            ),
            model_version=self._search.models[_USUAL_MODE[self._sample]],
            hosts=likeliest_hosts(galaxies, joint_map)
            if galaxies and listed and joint_map
            else None,
        )
        if p_value is None or odds.ln_odds == -math.inf:
            return Analysis(result, self._skymap, joint_map, None)
        trials = [self.significance(mode) for mode in modes]
        background = (trials[0].deep or trials[0].quick).background()
        pending = p_value.is_bound and any(each.needs_tail(odds.ln_odds) for each in trials)
        return Analysis(result, self._skymap, joint_map, background, pending)

    def _inside(self, neutrinos: Iterable[Neutrino]) -> list[Neutrino]:
        """Sorted, so that the order of arrival changes not even the last bit."""
        early, late = self._search.priors.window_s
        inside = [n for n in neutrinos if early <= n.time_s - self._trigger.time_s <= late]
        if len(inside) > MAX_NEUTRINOS:
            raise InputError(
                f"{len(inside):,} neutrinos lie in the window; the limit is {MAX_NEUTRINOS:,}"
            )
        return sorted(inside, key=lambda neutrino: (neutrino.time_s, neutrino.id))

    def _tracks(self, neutrinos: Sequence[Neutrino]) -> Tracks:
        return self._search.streams.tracks(neutrinos, self._trigger.time_s)

    def _p_values(self, ln_odds: float, modes: list[Mode]) -> tuple[PValue | None, PValue | None]:
        """On this map and over the population. Of several modes, the more cautious."""
        if not self._search.settings.trials:
            return None, None
        own = PValue(1.0, 0.0)
        if ln_odds > -math.inf:
            each = (self.significance(mode).p_value(ln_odds) for mode in modes)
            own = max(each, key=lambda p: p.value)
        curves = [self._search.population_curve(self._population, mode) for mode in modes]
        if not all(curves):
            return own, None
        return own, max((curve.at(ln_odds) for curve in curves if curve), key=lambda p: p.value)

    def _scored(
        self, neutrinos: list[Neutrino], tracks: Tracks, odds: Odds
    ) -> tuple[ScoredNeutrino, ...]:
        scored = []
        misses = misses_map(self.hypotheses.sky, tracks).tolist()
        for neutrino, alone, membership, miss in zip(
            neutrinos, odds.alone.tolist(), odds.membership.tolist(), misses, strict=True
        ):
            ln_alone = math.log(alone) if alone > 0 else -math.inf
            own, population = self._p_values(ln_alone, [Mode.of(neutrino)])
            scored.append(
                ScoredNeutrino(
                    id=neutrino.id,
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
            )
        return tuple(scored)

    def _cautions(
        self, modes: list[Mode], p_value: PValue | None, p_population: PValue | None
    ) -> Iterable[str]:
        if self._sample is Sample.FOLLOWUP:
            yield "IceCube pre-selected these tracks, so they give no limit."
        if p_value and len(modes) > 1:
            yield "Only some neutrinos have energies; p-values are the larger of with and without."
        if p_value and p_value.is_bound:
            yield "The odds are past the reach of the trials, so p_value is an upper bound."
        if p_value and not p_population:
            yield (
                "No calibration table fits these priors, windows and detector, so there is no "
                "p_population or far_hz. Make one with `gwnu calibrate`."
            )

    @cached_property
    def _gw_area_90_deg2(self) -> float:
        return self._skymap.area_deg2(0.9)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        share = detected_share(self._sample)
        return limits.sensitivity(self.hypotheses.sky, self._search.streams, share)

    @cached_property
    def _silent_by_node(self) -> Floats:
        return without_neutrinos(self.hypotheses.sky)

    def _energy_limit_erg(self, joint: Joint | None) -> float | None:
        ln_by_node = np.vstack([self._silent_by_node, *([joint.ln_by_node] if joint else [])])
        return limits.energy_limit_erg(ln_by_node, self._search.priors.neutrino_energy_erg[1])
