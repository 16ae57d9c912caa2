"""Estimates how often chance gives each value of the odds, for one map of a population.

A population's calibration table is the mean of these survival functions over many maps.

K is the noise odds: the number of noise triggers for each real (astrophysical) one. C is the term
of the odds for neutrinos from an unrelated source. docs/method.md defines both.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwnu.model.events import Neutrino
from gwnu.model.result import Population
from gwnu.model.skymap import AREA_SR, Floats
from gwnu.model.times import DAY_S, YEAR_S
from gwnu.search.likelihood.kernels.moments import MIN_ACCEPTANCE
from gwnu.search.likelihood.noise import ASTROPHYSICAL_PER_E_FOLD_HZ
from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.likelihood.sky import centres
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.significance.group_terms import apply_times, spatial_terms
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.survival import exceedance
from gwnu.search.significance.trials import (
    BackgroundWindows,
    TrialOutcomes,
    Trials,
    concatenate_outcomes,
)
from gwnu.simulate.neutrinos import SignalInjector

# LVK issues alerts up to a false-alarm rate (FAR) of two a day. It marks them significant below
# one a month for mergers and one a year for bursts, divided by trials factors of about 6 and 3.
_FAR_MAX_HZ = 2 / DAY_S
_SIGNIFICANT_HZ = {Population.LOW_SIGNIFICANCE: 2 / YEAR_S, Population.BURST: 1 / (3 * YEAR_S)}
_FAR_STEPS = 12  # the number of ranges of FAR, equal in ln FAR, between those two thresholds


class Stratum(NamedTuple):
    """The triggers in one range of false-alarm rate, which all have the same noise odds K."""

    noise_odds: float  # K
    astrophysical: float  # the fraction of the whole population that is in this range and real
    noise: float  # the fraction that is in this range and noise


def strata(population: Population) -> list[Stratum]:
    """Divide a population of triggers into ranges of false-alarm rate.

    Noise triggers are uniform in FAR, and real ones are uniform in ln FAR. The fractions sum to 1.
    """
    if population is Population.SIGNIFICANT:
        return [Stratum(0, 1, 0)]
    edges = np.geomspace(_SIGNIFICANT_HZ[population], _FAR_MAX_HZ, _FAR_STEPS + 1)
    noise_hz = np.diff(edges)
    real_hz = ASTROPHYSICAL_PER_E_FOLD_HZ * np.diff(np.log(edges))
    rows = [(noise / real, real, noise) for noise, real in zip(noise_hz, real_hz, strict=True)]
    if population is Population.BURST:  # significant bursts belong here too, and have K = 0
        rows.append((0, 0, edges[0]))
    total = sum(real + noise for _, real, noise in rows)
    return [Stratum(k, real / total, noise / total) for k, real, noise in rows]


def survival_estimates(
    hypotheses: Hypotheses,
    time_s: float,
    energy_term: EnergyTerm,
    populations: list[Population],
    plan: TrialPlan,
    rng: np.random.Generator,
) -> Floats:
    """Return P(odds ≥ x) without a common source, with shape [population, batch, odds grid].

    Each batch of trials is an independent estimate. `time_s` is the GW's time in Unix seconds.
    `hypotheses` must have K > 0, so that the trials also compute the chance-coincidence term C.
    """
    network = hypotheses.sky.network
    trials = Trials(hypotheses, network.same_energy_term(energy_term))
    # Only track streams need unrelated sources: the measured rate of public alerts includes them.
    unrelated = None
    if any(not stream.misses_spectrum for stream in network.streams):
        unrelated = _UnrelatedSources(hypotheses, time_s, energy_term)
    batches = []
    for _ in range(plan.batches):
        background, windows = trials.batch(plan, rng)
        sources: list[TrialOutcomes] = []
        if unrelated:
            for size in (1, 2, 3):
                sources += unrelated.outcomes(size, plan.triplets, windows, rng)
        batches.append(
            [
                _population_survival(hypotheses, population, background, sources)
                for population in populations
            ]
        )
    return np.array(batches).swapaxes(0, 1)


def _population_survival(
    hypotheses: Hypotheses,
    population: Population,
    background: TrialOutcomes,
    sources: list[TrialOutcomes],
) -> Floats:
    """Return the survival function of the odds, summed over the strata of a population.

    It mixes the three cases without a common source in Bartos et al. 2019: a real GW with
    background neutrinos, a noise trigger with background neutrinos, and a noise trigger with
    neutrinos from an unrelated source. `sources` holds the trials of such unrelated sources.
    """
    total = exceedance(np.empty(0), np.empty(0))
    for noise_odds, astrophysical, noise in strata(population):
        outcomes = concatenate_outcomes([
            TrialOutcomes(background.sums, background.weight * (astrophysical + noise)),
            *(TrialOutcomes(part.sums, part.weight * noise) for part in sources),
        ])  # fmt: skip
        odds = replace(hypotheses, noise_odds=noise_odds).ratio(*outcomes.sums)
        total = total + exceedance(odds, outcomes.weight)
    return total


class _UnrelatedSources:
    """A simulator of astrophysical neutrino sources that have nothing to do with the GW trigger."""

    def __init__(self, hypotheses: Hypotheses, time_s: float, energy_term: EnergyTerm) -> None:
        assert hypotheses.unseen is not None
        self._sky = hypotheses.sky
        self._unseen = hypotheses.unseen  # the sources whose GW goes undetected
        self._hypotheses = hypotheses
        self._time_s = time_s
        self._energy_term = energy_term
        self._injectors = [SignalInjector(stream) for stream in self._sky.network.streams]

    def outcomes(
        self, size: int, count: int, windows: BackgroundWindows, rng: np.random.Generator
    ) -> Iterator[TrialOutcomes]:
        """Yield the change that sources of exactly `size` neutrinos make to the background trials.

        Each of `count` simulated sources joins a random background window. The windows are yielded
        twice: with the source at a positive weight, and without it at the negative of that weight.
        """
        directions, weight = self._draw_sources(size, count, rng)
        network = self._sky.network
        acceptance = self._sky.acceptance(directions) + MIN_ACCEPTANCE
        acceptance[[stream.misses_spectrum for stream in network.streams]] = 0
        total = acceptance.sum(axis=0)
        # The sky tree's moments use an acceptance with a floor, `acceptance_floor`. Undo the floor.
        weight *= (total / np.maximum(total, network.acceptance_floor)) ** size
        times = self._unseen.times
        neutrinos: list[Neutrino] = []
        for direction, detector_fractions in zip(directions, (acceptance / total).T, strict=True):
            source_s = self._time_s + rng.uniform(times.first_s, times.last_s)
            times_s = source_s + rng.uniform(*times.neutrino_window_s, size)
            times_by_detector = np.split(
                times_s, rng.multinomial(size, detector_fractions).cumsum()
            )
            # The split ends in an extra, empty array.
            for injector, arrivals_s in zip(self._injectors, times_by_detector, strict=False):
                if arrivals_s.size:
                    neutrinos += injector.draw(direction, arrivals_s.tolist(), rng)
        if self._energy_term is EnergyTerm.NO_ENERGY:
            neutrinos = [replace(neutrino, energy_gev=None) for neutrino in neutrinos]
        tracks = network.tracks(neutrinos, self._time_s).reshape(count, size)
        dt_s = tracks["dt_s"].T[:, None, :]
        spatial = spatial_terms(self._hypotheses, tracks)
        terms = apply_times(self._hypotheses, spatial, dt_s, np.ones_like(dt_s))
        background_sums = windows.sums[:, rng.integers(windows.strongest.size, size=count)]
        yield TrialOutcomes(background_sums + sum(term[:, 0] for term in terms.values()), weight)
        yield TrialOutcomes(background_sums, -weight)

    def _draw_sources(
        self, size: int, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw `count` source directions by importance sampling, mostly on the GW map.

        Return the unit vectors, with shape [count, 3], and each draw's weight: the expected number
        of sources per window that it represents.
        """
        sky, unseen = self._sky, self._unseen
        area = AREA_SR[sky.pixels.order]
        map_weight = np.sqrt(sky.pixel_moments(1) * area)
        draw_probability = 0.8 * map_weight / map_weight.sum() + 0.2 * area / (4 * np.pi)
        row = rng.choice(draw_probability.size, count, p=draw_probability / draw_probability.sum())
        order, index = sky.pixels.order[row], sky.pixels.nested[row]
        # Take a random one of the pixel's 256 descendants, four HEALPix orders down.
        directions = centres(order + 4, 256 * index + rng.integers(256, size=count))
        coarse_order = unseen.pixels.order[0]
        total = unseen.scale * unseen.total_moment(size) / math.factorial(size)
        pixel_fraction = unseen.pixel_moments(size)[index >> 2 * (order - coarse_order)]
        per_sr_s = total * pixel_fraction / AREA_SR[coarse_order]
        weight = per_sr_s * unseen.times.total * area[row] / (draw_probability[row] * count)
        return directions, weight
