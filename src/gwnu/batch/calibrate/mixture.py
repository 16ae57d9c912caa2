"""One map's part in a population: how often such a trigger reaches each value of the odds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwnu.model.events import Neutrino
from gwnu.model.result import Population
from gwnu.model.skymap import AREA_SR, Floats
from gwnu.model.times import DAY_S, YEAR_S
from gwnu.search.likelihood.kernels.moments import LEAST_ACCEPTANCE
from gwnu.search.likelihood.noise import ASTROPHYSICAL_PER_E_FOLD_HZ
from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.likelihood.sky import centres
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.significance.survival import exceedance
from gwnu.search.significance.trials import (
    BackgroundWindows,
    TrialOutcomes,
    TrialPlan,
    Trials,
    join,
)
from gwnu.simulate.neutrinos import SignalInjector

# LVK issues alerts up to this false-alarm rate, and marks them significant below these:
# one a month and one a year, over its trials factors of about 6 and 3.
_FAR_MAX_HZ = 2 / DAY_S
_SIGNIFICANT_HZ = {Population.LOW_SIGNIFICANCE: 2 / YEAR_S, Population.BURST: 1 / (3 * YEAR_S)}
_FAR_STEPS = 12


class Stratum(NamedTuple):
    """Triggers with one K, and their shares of the population."""

    noise_odds: float
    astrophysical: float
    noise: float


def strata(population: Population) -> list[Stratum]:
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
    mode: EnergyTerm,
    populations: list[Population],
    plan: TrialPlan,
    rng: np.random.Generator,
) -> Floats:
    """As [population, batch, grid]. `hypotheses` must have K > 0, so that trials give C."""
    network = hypotheses.sky.network
    trials = Trials(hypotheses, network.uniform(mode))
    # The measured rate of public alerts already holds the astrophysical ones.
    unrelated = _Unrelated(hypotheses, trials, time_s, mode) if network.streams else None
    batches = []
    for _ in range(plan.batches):
        background, windows = trials.batch(plan, rng)
        sources = [
            outcomes
            for size in (1, 2, 3)
            if unrelated
            for outcomes in unrelated.outcomes(size, plan.triplets, windows, rng)
        ]
        batches.append([_mixed(hypotheses, each, background, sources) for each in populations])
    return np.array(batches).swapaxes(0, 1)


def _mixed(
    hypotheses: Hypotheses,
    population: Population,
    background: TrialOutcomes,
    sources: list[TrialOutcomes],
) -> Floats:
    """The paper's three kinds of pair. Either GW may meet background; only noise meets a source."""
    total = exceedance(np.empty(0), np.empty(0))
    for noise_odds, astrophysical, noise in strata(population):
        both = join([
            TrialOutcomes(background.sums, background.weight * (astrophysical + noise)),
            *(TrialOutcomes(part.sums, part.weight * noise) for part in sources),
        ])  # fmt: skip
        odds = replace(hypotheses, noise_odds=noise_odds).ratio(*both.sums)
        total = total + exceedance(odds, both.weight)
    return total


class _Unrelated:
    """Neutrino sources that are not the GW's."""

    def __init__(
        self, hypotheses: Hypotheses, trials: Trials, time_s: float, mode: EnergyTerm
    ) -> None:
        assert hypotheses.unseen is not None
        self._sky, self._unseen = hypotheses.sky, hypotheses.unseen
        self._trials, self._time_s, self._mode = trials, time_s, mode
        self._signals = [SignalInjector(stream) for stream in self._sky.network.streams]

    def outcomes(
        self, size: int, count: int, windows: BackgroundWindows, rng: np.random.Generator
    ) -> Iterator[TrialOutcomes]:
        """What those that give `size` neutrinos add to a window."""
        directions, weight = self._sources(size, count, rng)
        network, acceptance = self._sky.network, self._sky.acceptance(directions) + LEAST_ACCEPTANCE
        total = acceptance.sum(axis=0)
        weight *= (total / np.maximum(total, network.least_scale)) ** size  # the tree holds (Ã/A)ⁿ
        times, neutrinos = self._unseen.times, list[Neutrino]()
        for direction, shares in zip(directions, (acceptance / total).T, strict=True):
            source_s = self._time_s + rng.uniform(times.first_s, times.last_s)
            times_s = source_s + rng.uniform(*times.neutrino_window_s, size)
            for signal, own in zip(
                self._signals,
                np.split(times_s, rng.multinomial(size, shares).cumsum()),
                strict=False,
            ):
                neutrinos += signal.draw(direction, own.tolist(), rng) if own.size else []
        if self._mode is EnergyTerm.NO_ENERGY:
            neutrinos = [replace(neutrino, energy_gev=None) for neutrino in neutrinos]
        tracks, trials = network.tracks(neutrinos, self._time_s).reshape(count, size), self._trials
        dt_s = tracks["dt_s"].T[:, None, :]
        terms = trials.timed(trials.spatial_terms(tracks), dt_s, np.ones_like(dt_s))
        rest = windows.sums[:, rng.integers(windows.strongest.size, size=count)]
        yield TrialOutcomes(rest + sum(terms.values()), weight)
        yield TrialOutcomes(rest, -weight)

    def _sources(self, size: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Directions, mostly on the map, and how many sources in a window each stands for."""
        sky, unseen = self._sky, self._unseen
        area = AREA_SR[sky.pixels.order]
        near = np.sqrt(sky.pixel_moments(1) * area)
        chance = 0.8 * near / near.sum() + 0.2 * area / (4 * np.pi)
        row = rng.choice(chance.size, count, p=chance / chance.sum())
        order, index = sky.pixels.order[row], sky.pixels.nested[row]
        directions = centres(order + 4, 256 * index + rng.integers(256, size=count))
        coarse = unseen.pixels.order[0]
        total = unseen.scale * unseen.total_moment(size) / math.factorial(size)
        share = unseen.pixel_moments(size)[index >> 2 * (order - coarse)]
        per_sr_s = total * share / AREA_SR[coarse]
        return directions, per_sr_s * unseen.times.total * area[row] / (chance[row] * count)
