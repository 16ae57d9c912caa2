"""Background trials on one map, by importance sampling.

A trial forces one weighted neutrino into a window of ordinary background, and counts if that
neutrino is the window's strongest: every window has exactly one such, so the sum is unbiased.
That treats neutrinos as independent. Forced close pairs then add what their shared term changes,
and forced triplets what the pairs have missed: a cluster expansion. The Earth stands still in
a trial, at the time of the GW.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints
from gwnu.search.likelihood.kernels.overlap import Accuracy, overlaps, smooth_overlaps
from gwnu.search.likelihood.kernels.tracks import Tracks
from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.likelihood.signal import misses_map
from gwnu.search.network import EnergyTerms
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.significance.proposal import Proposal, ProposedGroups
from gwnu.search.significance.survival import SurvivalFunction, exceedance

# About a percent of scatter on each trial's odds, which averages out of a p-value.
COARSE = Accuracy(side_sigmas=1.5, least_order=4, coarse_below=0.05, drop_below=2e-3)

_RETIMINGS = 8  # scoring is what costs, so each group is reused at other times in other windows
_WINDOWS = 1024
_TRACKS_AT_ONCE = 12_000

Members = tuple[int, ...]


class TrialPlan(NamedTuple):
    """Independent batches, whose scatter gives the error, and the forced groups in each."""

    batches: int
    singles: int
    pairs: int
    triplets: int
    stream: int  # keeps the random numbers of different plans apart

    @classmethod
    def quick(cls, trials: int) -> "TrialPlan":
        batches = min(max(trials // 750, 16), 1024)
        each = max(trials // batches, 16)
        return cls(batches, each - each // 6, each // 6, 0, stream=0)

    @classmethod
    def tail(cls, trials: int) -> "TrialPlan":
        quick = cls.quick(min(trials, 24_000))  # it is some eight times the work
        return cls(quick.batches, 4 * quick.singles, 16 * quick.pairs, 4 * quick.pairs, stream=1)


class TrialOutcomes(NamedTuple):
    sums: Floats  # [(B_s, C), trial]
    weight: Floats  # may be negative


class BackgroundWindows(NamedTuple):
    """Ordinary background."""

    sums: Floats  # [(B_s, C), window]
    strongest: Floats


class Trials:
    def __init__(
        self,
        hypotheses: Hypotheses,
        modes: EnergyTerms | None = None,
        rate_profiles: RateProfiles | None = None,
    ) -> None:
        self._network = network = hypotheses.sky.network
        self._paces = rate_profiles or network.nominal_rates
        self._hypotheses, self._window_s = hypotheses, network.priors.window_s
        self._proposal = Proposal(network.pool(modes), hypotheses.sky)

    def curve(self, plan: TrialPlan, seed: int, threads: int) -> SurvivalFunction:
        done: dict[int, Floats] = {}
        self.run(plan, range(plan.batches), seed, threads, done)
        return survival_function_of(done, plan.batches)

    def run(
        self,
        plan: TrialPlan,
        numbers: Iterable[int],
        seed: int,
        threads: int,
        done: dict[int, Floats],
    ) -> None:
        """Add the `exceedance` of each of these batches to `done`, unless it is there by then."""

        def batch(number: int) -> None:
            if number not in done:
                outcomes, _ = self.batch(plan, np.random.default_rng([seed, plan.stream, number]))
                done[number] = exceedance(self._hypotheses.ratio(*outcomes.sums), outcomes.weight)

        with ThreadPoolExecutor(threads, thread_name_prefix="trials") as workers:
            list(workers.map(batch, numbers))

    def batch(
        self, plan: TrialPlan, rng: np.random.Generator
    ) -> tuple[TrialOutcomes, BackgroundWindows]:
        singles = self._proposal.draw(1, plan.singles, rng)
        terms = self.spatial_terms(singles.tracks)
        windows = self._windows(terms[0,], singles, rng)
        timed, weight = self._retimed(terms, singles, rng)
        forced = timed[0,]
        forced[0] *= 1 + 1e-9 * rng.standard_normal(forced[0].size)  # breaks ties
        rest = rng.integers(windows.strongest.size, size=forced[0].size)
        parts = [
            TrialOutcomes(
                forced + windows.sums[:, rest], weight * (forced[0] > windows.strongest[rest])
            )
        ]
        for size, count in ((2, plan.pairs), (3, plan.triplets)):
            if count:
                parts += self._corrections(self._proposal.draw(size, count, rng), windows, rng)
        return join(parts), windows

    def spatial_terms(self, tracks: Tracks) -> dict[Members, Floats]:
        """For each subset of each group's members, its terms in B_s and C before time weights."""
        sky, unseen = self._hypotheses.sky, self._hypotheses.unseen
        count, size = tracks.shape
        flat, numbers = tracks.ravel(), np.arange(tracks.size).reshape(tracks.shape)
        if self._hypotheses.on_map_only:
            flat["scale"][misses_map(sky, flat, COARSE)] = 0
        terms = {}
        for n in range(1, size + 1):
            for members in itertools.combinations(range(size), n):
                groups = np.ascontiguousarray(numbers[:, members])
                terms[members] = term = np.zeros((2, count))
                term[0] = sky.scale * overlaps(sky.kernel, n, flat, groups, COARSE)
                if unseen is not None:
                    term[1] = unseen.scale * smooth_overlaps(unseen.kernel, flat, groups)
        return terms

    def timed(
        self, terms: dict[Members, Floats], dt_s: Floats, rate_profile: Floats
    ) -> dict[Members, Floats]:
        """The terms at times and paces [member, repeat, group], the last two flattened."""
        sky, unseen = self._hypotheses.sky, self._hypotheses.unseen
        timed = {}
        for members, term in terms.items():
            ends = dt_s[members,].min(axis=0), dt_s[members,].max(axis=0)
            weight = np.zeros((2, *dt_s.shape[1:]))
            weight[0] = sky.times.weight(*ends)
            if unseen is not None:
                inside = (ends[0] >= self._window_s[0]) & (ends[1] <= self._window_s[1])
                weight[1] = unseen.times.weight(*ends) * inside
            timed[members] = (
                term[:, None, :] * weight / rate_profile[members,].prod(axis=0)
            ).reshape(2, -1)
        return timed

    def _retimed(
        self, terms: dict[Members, Floats], groups: ProposedGroups, rng: np.random.Generator
    ) -> tuple[dict[Members, Floats], Floats]:
        """The terms at several times each, and how many groups in a window each stands for."""
        count, size = groups.tracks.shape
        share = rng.random((size, _RETIMINGS, count))
        share[0] = (np.arange(_RETIMINGS)[:, None] + share[0]) / _RETIMINGS
        # Half the times ignore the pace, or a storm would leave none for the rest of the window.
        detector = self._network.detector_indices(groups.tracks).T[:, None, :]
        dt_s = self._paces.times(detector, share, even := self._paces.mean(detector))
        rate_profile = self._paces.at(detector, dt_s)
        weight = (
            groups.rate
            / _RETIMINGS
            * np.prod(2 * rate_profile * even / (rate_profile + even), axis=0)
        )
        return self.timed(terms, dt_s, rate_profile), weight.ravel()

    def _windows(
        self, terms: Floats, singles: ProposedGroups, rng: np.random.Generator
    ) -> BackgroundWindows:
        detector = self._network.detector_indices(singles.tracks[:, 0])
        rate = singles.rate * self._paces.mean(detector)
        size = _WINDOWS if self._paces.are_storm_free else _WINDOWS // 8  # a storm's are dear
        # Each thread's heap stays as large as it has ever been, so a fast stream's come in parts.
        parts = min(1 << int(rate.sum() * size / _TRACKS_AT_ONCE).bit_length(), size)
        some = [self._some_windows(terms, detector, rate, size // parts, rng) for _ in range(parts)]
        return BackgroundWindows(
            *(np.concatenate(each, axis=-1) for each in zip(*some, strict=True))
        )

    def _some_windows(
        self, terms: Floats, detector: Ints, rate: Floats, size: int, rng: np.random.Generator
    ) -> BackgroundWindows:
        which = np.repeat(np.arange(rate.size), rng.poisson(rate * size))
        dt_s = self._paces.times(detector[which], rng.random((1, 1, which.size)))
        rate_profile = self._paces.at(detector[which], dt_s)
        [values] = self.timed({(0,): terms[:, which]}, dt_s, rate_profile).values()
        window, strongest = rng.integers(size, size=which.size), np.zeros(size)
        np.maximum.at(strongest, window, values[0])
        return BackgroundWindows(
            np.array([np.bincount(window, v, size) for v in values], float), strongest
        )

    def _corrections(
        self, groups: ProposedGroups, windows: BackgroundWindows, rng: np.random.Generator
    ) -> Iterator[TrialOutcomes]:
        """What scoring each group together changes, beyond what its pairs account for."""
        terms, weight = self._retimed(self.spatial_terms(groups.tracks), groups, rng)
        apart = windows.sums[:, rng.integers(windows.strongest.size, size=weight.size)]
        apart += sum(term for members, term in terms.items() if len(members) == 1)
        shared = [term for members, term in terms.items() if len(members) > 1]
        pairs = shared[:-1]  # of a triplet; a pair has none
        yield TrialOutcomes(apart + sum(shared), weight)
        yield from (TrialOutcomes(apart + pair, -weight) for pair in pairs)
        yield TrialOutcomes(apart, (len(pairs) - 1) * weight)


def survival_function_of(done: Mapping[int, Floats], batches: int) -> SurvivalFunction:
    """From the first so many."""
    return SurvivalFunction.of_mean(np.array([done[number] for number in range(batches)]))


def join(parts: list[TrialOutcomes]) -> TrialOutcomes:
    return TrialOutcomes(
        np.concatenate([part.sums for part in parts], axis=1),
        np.concatenate([part.weight for part in parts]),
    )
