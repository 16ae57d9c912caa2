"""Background trials on one sky map, by importance sampling.

A trial forces one weighted neutrino into a window of ordinary background, and counts only if that
neutrino is the strongest in the window. Every window with neutrinos has exactly one strongest, so
the sum is unbiased.

That treats the neutrinos as independent. Forced close pairs then add the change due to their shared
term, and forced triplets add what the pairs miss: a cluster expansion. During a trial, the Earth is
held fixed at the time of the GW.

The integrals over the sky would take most of the time, so the estimate has two levels (Giles 2008).
Every group gets an approximate integral. A random few also get the full one, and the difference
that this makes is added with a weight that stands for all the groups.

Each trial gives two sums, from which the odds follow (see likelihood/odds.py). B_s is the
likelihood of neutrinos from the GW's source, and C is that of neutrinos from an unrelated source.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints
from gwnu.search.likelihood.kernels.approximate_overlap import approximate_overlaps
from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.network import EnergyTerms
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.significance.group_terms import Terms, apply_times, spatial_terms
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.proposal import Proposal, ProposedGroups
from gwnu.search.significance.record_error import (
    NO_PART,
    PartTable,
    exceedance_by_part,
    record_error,
)
from gwnu.search.significance.survival import SurvivalFunction, exceedance

# The number of random arrival times at which each forced group is used, in different windows. It is
# reused because its sky integral is the slow part.
_TIMES_PER_GROUP = 8
_WINDOWS = 1024  # the number of ordinary background windows in a batch
_TRACKS_AT_ONCE = 12_000  # limits the memory used to fill those windows
_CHECK_ONE_IN = 20  # One group in this many also gets the full integral.
# A checked group has a large weight, so it is used at this many times as many arrival times. That
# keeps the noise of the checks small on wide maps.
_CHECK_REPEATS = 8
_CHECK_WEIGHT = _CHECK_ONE_IN / _CHECK_REPEATS

# A function that is called before each batch, and may block to let more urgent work go first.
Wait = Callable[[], None]


class TrialOutcomes(NamedTuple):
    """The sums B_s and C of a set of trials, and the trials' importance weights."""

    sums: Floats  # [(B_s, C), trial]
    weight: Floats  # [trial]; may be negative


class BatchResult(NamedTuple):
    """The weight of one batch's trials that reach each value of the odds."""

    total: Floats  # see `exceedance`
    by_part: PartTable  # see `exceedance_by_part`


class BackgroundWindows(NamedTuple):
    """Simulated search windows that hold only ordinary background, with no forced neutrino."""

    sums: Floats  # [(B_s, C), window]
    strongest: Floats  # [window]: the largest term of B_s from a single neutrino


class _ForcedGroups(NamedTuple):
    """The forced groups of one size in a batch, at their random times.

    The groups with approximate terms come first. The checked groups then come twice more, at the
    same times and in the same windows: with approximate terms and a negative weight, and with their
    full terms.
    """

    terms: Terms  # each shaped [(B_s, C), repeat, group]
    weight: Floats  # [repeat, group]: the expected number of groups per window that it represents
    window: Ints  # [repeat, group]: the background window that it joins
    parts: Ints  # [member, group]: the part of the record that the member was drawn from


class Trials:
    """The generator of background trials for one map, choice of energy terms, and set of rates."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        energy_terms: EnergyTerms | None = None,
        rate_profiles: RateProfiles | None = None,
    ) -> None:
        """Build the proposal. The defaults are the sample's energy term and the nominal rates."""
        self._network = network = hypotheses.sky.network
        self._rate_profiles = rate_profiles or network.nominal_rates
        self._hypotheses = hypotheses
        self._proposal = Proposal(network.pool(energy_terms), hypotheses.sky)

    def survival_function(
        self, plan: TrialPlan, seed: int, threads: int, wait: Wait | None = None
    ) -> SurvivalFunction:
        """Run all the batches of a plan, and return the survival function of the odds."""
        done: dict[int, BatchResult] = {}
        self.run(plan, range(plan.batches), seed, threads, done, wait)
        return survival_function_of(done, plan.batches)

    def run(
        self,
        plan: TrialPlan,
        numbers: Iterable[int],
        seed: int,
        threads: int,
        done: dict[int, BatchResult],
        wait: Wait | None = None,
    ) -> None:
        """Run the batches with these numbers, and store the result of each in `done`.

        A batch that is already in `done` when its turn comes is skipped. Each batch has its own
        random seed, so the results do not depend on the threads.
        """

        def run_batch(number: int) -> None:
            if wait:
                wait()
            if number not in done:
                done[number] = self._result(
                    plan, np.random.default_rng([seed, plan.stream, number])
                )

        with ThreadPoolExecutor(threads, thread_name_prefix="trials") as workers:
            list(workers.map(run_batch, numbers))

    def batch(
        self, plan: TrialPlan, rng: np.random.Generator
    ) -> tuple[TrialOutcomes, BackgroundWindows]:
        """Run one batch, and return its trials and the background windows that they used."""
        sets, windows = self._trial_sets(plan, rng)
        return concatenate_outcomes([outcomes for outcomes, _ in sets]), windows

    def _result(self, plan: TrialPlan, rng: np.random.Generator) -> BatchResult:
        """Run one batch, and return how often its trials reach each value of the odds."""
        sets, _ = self._trial_sets(plan, rng)
        sums, weight = concatenate_outcomes([outcomes for outcomes, _ in sets])
        odds = self._hypotheses.ratio(*sums)
        parts = _parts_by_trial([forced for _, forced in sets])
        return BatchResult(exceedance(odds, weight), exceedance_by_part(odds, weight, parts))

    def _trial_sets(
        self, plan: TrialPlan, rng: np.random.Generator
    ) -> tuple[list[tuple[TrialOutcomes, _ForcedGroups]], BackgroundWindows]:
        """Return one batch's sets of trials, each with its forced groups, and its windows."""
        singles = self._proposal.draw(1, plan.singles, rng)
        terms = spatial_terms(self._hypotheses, singles.tracks, approximate_overlaps)
        windows = self._background_windows(terms[0,], singles, rng)
        forced = self._force(singles, terms, windows, rng)
        sets = [(_single_trials(forced, plan.singles, windows, rng), forced)]
        for size, count in ((2, plan.pairs), (3, plan.triplets)):
            if count:
                groups = self._proposal.draw(size, count, rng)
                terms = spatial_terms(self._hypotheses, groups.tracks, approximate_overlaps)
                forced = self._force(groups, terms, windows, rng)
                sets += [(outcomes, forced) for outcomes in _shared_term_trials(forced, windows)]
        return sets, windows

    def _force(
        self,
        groups: ProposedGroups,
        approximate: Terms,
        windows: BackgroundWindows,
        rng: np.random.Generator,
    ) -> _ForcedGroups:
        """Check a few groups with the full integral, and give each its times and windows."""
        count = len(groups.tracks)
        # Even steps keep the strata of the proposal.
        checked = np.arange(rng.integers(_CHECK_ONE_IN), count, _CHECK_ONE_IN)
        full = spatial_terms(self._hypotheses, groups.tracks[checked])
        checks = np.tile(checked, _CHECK_REPEATS)
        terms = {
            members: np.hstack([term, term[:, checks], np.tile(full[members], _CHECK_REPEATS)])
            for members, term in approximate.items()
        }
        rows = np.concatenate([np.arange(count), checks, checks])
        factor = np.repeat([1, -_CHECK_WEIGHT, _CHECK_WEIGHT], [count, checks.size, checks.size])
        shape = _TIMES_PER_GROUP, count + checks.size
        quantile = rng.random((groups.tracks.shape[1], *shape))
        # The first member's times are stratified over the repeats.
        quantile[0] = (np.arange(_TIMES_PER_GROUP)[:, None] + quantile[0]) / _TIMES_PER_GROUP
        window = rng.integers(windows.strongest.size, size=shape)
        # The two versions of a check share their random numbers.
        quantile = np.concatenate([quantile, quantile[..., count:]], axis=-1)
        window = np.concatenate([window, window[..., count:]], axis=-1)
        detector = self._network.detector_indices(groups.tracks).T[:, None, rows]
        # Half of the times are uniform and half follow the rate. Otherwise a storm (a surge of
        # tracks from a detector fault) would leave none for the rest of the window.
        mean_rate = self._rate_profiles.mean(detector)
        dt_s = self._rate_profiles.times(detector, quantile, mean_rate)
        relative_rate = self._rate_profiles.at(detector, dt_s)
        time_weight = np.prod(2 * relative_rate * mean_rate / (relative_rate + mean_rate), axis=0)
        return _ForcedGroups(
            apply_times(self._hypotheses, terms, dt_s, relative_rate),
            groups.rate[rows] * factor / _TIMES_PER_GROUP * time_weight,
            window,
            groups.parts[:, rows],
        )

    def _background_windows(
        self, terms: Floats, singles: ProposedGroups, rng: np.random.Generator
    ) -> BackgroundWindows:
        """Simulate windows of ordinary background, by drawing from `singles` at their rates.

        `terms` holds the spatial terms of `singles`, shaped [(B_s, C), neutrino].
        """
        detector = self._network.detector_indices(singles.tracks[:, 0])
        per_window = singles.rate * self._rate_profiles.mean(detector)
        # Windows with a storm hold many tracks and are slow to fill, so there are fewer of them.
        count = _WINDOWS if self._rate_profiles.are_storm_free else _WINDOWS // 8
        # A thread's heap never shrinks, so at a high rate the windows are filled in chunks.
        chunk_count = min(1 << int(per_window.sum() * count / _TRACKS_AT_ONCE).bit_length(), count)
        chunks = [
            self._draw_windows(terms, detector, per_window, count // chunk_count, rng)
            for _ in range(chunk_count)
        ]
        return BackgroundWindows(
            np.concatenate([chunk.sums for chunk in chunks], axis=-1),
            np.concatenate([chunk.strongest for chunk in chunks]),
        )

    def _draw_windows(
        self,
        terms: Floats,
        detector: Ints,
        per_window: Floats,
        count: int,
        rng: np.random.Generator,
    ) -> BackgroundWindows:
        """Fill `count` windows, in which each neutrino occurs `per_window` times on average."""
        drawn = np.repeat(np.arange(per_window.size), rng.poisson(per_window * count))
        dt_s = self._rate_profiles.times(detector[drawn], rng.random((1, 1, drawn.size)))
        relative_rate = self._rate_profiles.at(detector[drawn], dt_s)
        spatial: Terms = {(0,): terms.take(drawn, axis=1)}
        values = apply_times(self._hypotheses, spatial, dt_s, relative_rate)[0,][:, 0]
        window = rng.integers(count, size=drawn.size)
        strongest = np.zeros(count)
        np.maximum.at(strongest, window, values[0])
        return BackgroundWindows(
            np.array([np.bincount(window, row, count) for row in values], float), strongest
        )


def _single_trials(
    forced: _ForcedGroups, count: int, windows: BackgroundWindows, rng: np.random.Generator
) -> TrialOutcomes:
    """Return the trials of single neutrinos, of which the first `count` are not checks.

    A check counts even if its neutrino is not the strongest. It thereby also corrects the windows,
    whose terms are approximate too. What remains is of second order in the approximation's errors.
    """
    term, weight = forced.terms[0,], forced.weight.copy()
    strength = term[0, :, :count]
    strength = strength * (1 + 1e-9 * (rng.random(strength.shape) - 0.5))  # This breaks ties.
    weight[:, :count] *= strength > windows.strongest[forced.window[:, :count]]
    return _flattened(term + windows.sums.take(forced.window, axis=1), weight)


def _shared_term_trials(
    forced: _ForcedGroups, windows: BackgroundWindows
) -> Iterator[TrialOutcomes]:
    """Yield the signed trials that correct for the terms that each group's members share.

    By inclusion and exclusion, a pair adds the outcome with its shared term and subtracts the
    outcome without. A triplet adds the outcome with all its shared terms, subtracts the outcome
    with each of its three pairs, and adds twice the outcome with none.
    """
    terms, weight = forced.terms, forced.weight
    independent = windows.sums.take(forced.window, axis=1)
    independent += sum(term for members, term in terms.items() if len(members) == 1)
    shared = [term for members, term in terms.items() if len(members) > 1]
    pairs = shared[:-1]  # the three pairs of a triplet; empty if the group is a pair
    yield _flattened(independent + sum(shared), weight)
    yield from (_flattened(independent + pair, -weight) for pair in pairs)
    yield _flattened(independent, (len(pairs) - 1) * weight)


def _parts_by_trial(sets: list[_ForcedGroups]) -> Ints:
    """Return the part of the record that each forced neutrino came from, as [member, trial]."""
    largest_group = max(len(forced.parts) for forced in sets)
    parts = np.full((largest_group, sum(forced.weight.size for forced in sets)), NO_PART)
    start = 0
    for forced in sets:
        stop = start + forced.weight.size
        parts[: len(forced.parts), start:stop] = np.tile(forced.parts, _TIMES_PER_GROUP)
        start = stop
    return parts


def _flattened(sums: Floats, weight: Floats) -> TrialOutcomes:
    """Return trials that are shaped [repeat, group] as one list."""
    return TrialOutcomes(sums.reshape(2, -1), weight.ravel())


def survival_function_of(done: Mapping[int, BatchResult], batches: int) -> SurvivalFunction:
    """Return the survival function from the results of batches 0 to `batches` − 1."""
    results = [done[number] for number in range(batches)]
    survival = SurvivalFunction.from_estimates(np.array([result.total for result in results]))
    errors = record_error([result.by_part for result in results])
    return replace(survival, record_error=errors[: survival.p.size])


def concatenate_outcomes(parts: list[TrialOutcomes]) -> TrialOutcomes:
    """Concatenate several sets of trials into one."""
    return TrialOutcomes(
        np.concatenate([part.sums for part in parts], axis=1),
        np.concatenate([part.weight for part in parts]),
    )
