"""One map's part in a population: how often such a trigger reaches each value of the odds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwnu.model.events import Neutrino
from gwnu.model.result import Population
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S, YEAR_S
from gwnu.search.curve import exceedance
from gwnu.search.kernels.healpix import AREA_SR
from gwnu.search.noise import ASTROPHYSICAL_PER_E_FOLD_HZ
from gwnu.search.odds import Hypotheses
from gwnu.search.search import Search
from gwnu.search.sky import centres
from gwnu.search.streams import Mode
from gwnu.search.trials import Outcomes, Plan, Trials, Windows, join
from gwnu.simulate.neutrinos import Signal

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


def exceedances(
    search: Search,
    hypotheses: Hypotheses,
    mode: Mode,
    populations: list[Population],
    plan: Plan,
    rng: np.random.Generator,
) -> Floats:
    """As [population, batch, grid]. `hypotheses` must have K > 0, so that trials give C."""
    trials = Trials(hypotheses, search.streams.catalogue(mode), search.priors.window_s)
    signal = Signal(search.streams.detectors.season, search.priors.sigma_floor_deg)
    batches = []
    for _ in range(plan.batches):
        background, windows = trials.batch(plan, rng)
        # The measured rate of public alerts already holds the astrophysical ones.
        sizes = () if mode is Mode.SIGNALNESS else (1, 2, 3)
        sources = [
            outcomes
            for size in sizes
            for outcomes in _unrelated_sources(
                search, hypotheses, trials, signal, mode, size, plan.triplets, windows, rng
            )
        ]
        batches.append([_mixed(hypotheses, each, background, sources) for each in populations])
    return np.array(batches).swapaxes(0, 1)


def _mixed(
    hypotheses: Hypotheses, population: Population, background: Outcomes, sources: list[Outcomes]
) -> Floats:
    """The paper's three kinds of pair. Either GW may meet background; only noise meets a source."""
    total = exceedance(np.empty(0), np.empty(0))
    for noise_odds, astrophysical, noise in strata(population):
        both = join([
            Outcomes(background.sums, background.weight * (astrophysical + noise)),
            *(Outcomes(part.sums, part.weight * noise) for part in sources),
        ])  # fmt: skip
        odds = replace(hypotheses, noise_odds=noise_odds).ratio(*both.sums)
        total = total + exceedance(odds, both.weight)
    return total


def _unrelated_sources(
    search: Search,
    hypotheses: Hypotheses,
    trials: Trials,
    signal: Signal,
    mode: Mode,
    size: int,
    count: int,
    windows: Windows,
    rng: np.random.Generator,
) -> Iterator[Outcomes]:
    """What sources that are not the GW's, and give `size` neutrinos, add to a window."""
    sky, unseen = hypotheses.sky, hypotheses.unseen
    assert unseen is not None
    area = AREA_SR[sky.pixels.order]
    near = np.sqrt(sky.pixel_moments(1) * area)
    chance = 0.8 * near / near.sum() + 0.2 * area / (4 * np.pi)
    row = rng.choice(chance.size, count, p=chance / chance.sum())
    order, index = sky.pixels.order[row], sky.pixels.nested[row]
    directions = centres(order + 4, 256 * index + rng.integers(256, size=count))
    coarse = unseen.pixels.order[0]
    total = unseen.scale * unseen.kernel.tree.sums[size, :12, 0].sum() / math.factorial(size)
    per_sr_s = total * unseen.pixel_moments(size)[index >> 2 * (order - coarse)] / AREA_SR[coarse]
    weight = per_sr_s * unseen.times.total * area[row] / (chance[row] * count)
    neutrinos: list[Neutrino] = []
    for direction in directions:
        source_s = rng.uniform(unseen.times.first_s, unseen.times.last_s)
        times = source_s + rng.uniform(*search.priors.neutrino_window_s, size)
        neutrinos += signal.draw(direction, times.tolist(), rng)
    if mode is Mode.NO_ENERGY:
        neutrinos = [replace(neutrino, energy_gev=None) for neutrino in neutrinos]
    tracks = search.streams.tracks(neutrinos, 0).reshape(count, size)
    terms = trials.timed(trials.spatial_terms(tracks), tracks["dt_s"].T[:, None, :])
    rest = windows.sums[:, rng.integers(windows.strongest.size, size=count)]
    yield Outcomes(rest + sum(terms.values()), weight)
    yield Outcomes(rest, -weight)
