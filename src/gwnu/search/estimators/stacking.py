"""Many events together: two p-values, and limits on what their sources emit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwnu.model.result import EnergyLikelihood
from gwnu.model.skymap import Floats
from gwnu.search.estimators.limits import ln_likelihood
from gwnu.search.significance.p_values import ROOM_FOR_TRIPLETS, TAIL_BELOW
from gwnu.search.significance.survival import LOG10_ODDS, SurvivalFunction

LN_ENERGIES = np.linspace(-30, 36, 1321)  # of E_ν, as a share of the top of its prior
_SCORES = np.log1p(10**LOG10_ODDS)
_BINS = 4096
_TENTH = math.log(0.1)


class StackedPValue(NamedTuple):
    value: float
    is_bound: bool


def p_smallest(p: float, count: int) -> float:
    """1 − (1 − p)^N: the chance that any of N events has a p-value as low."""
    return -math.expm1(count * math.log1p(-p)) if p < 1 else 1.0


def p_stacked(odds: Sequence[float], nulls: Sequence[SurvivalFunction]) -> StackedPValue:
    """The chance that background gives Σⱼ ln(1 + Oⱼ) as high, each Oⱼ by its own map's trials.

    The events' distributions are convolved, on bins that end at the observed sum. What leaves
    them is the p-value.
    """
    if (total := float(np.log1p(odds).sum())) <= _SCORES[0]:
        return StackedPValue(1.0, False)
    edges = np.arange(_BINS + 1) * total / (_BINS - 0.5)
    below, p, unknown = np.eye(1, _BINS)[0], 0.0, 0.0
    for null in nulls:
        reaching = _reaching(null, edges)
        p += float(np.sum(below * reaching[::-1]))
        both = np.fft.rfft([below, -np.diff(reaching, prepend=1)], 2 * _BINS)
        below = np.fft.irfft(both[0] * both[1])[:_BINS].clip(0)
        unknown += reaching[-1] * (total > _SCORES[max(null.p.size - 1, 0)])
    if p < TAIL_BELOW:  # the other events have had only quick trials
        return StackedPValue(p * ROOM_FOR_TRIPLETS, True)
    return StackedPValue(min(p, 1.0), bool(unknown > 0.1 * p))


def _reaching(null: SurvivalFunction, edges: Floats) -> Floats:
    """The chance that ln(1 + O) reaches each edge but the first, once rounded without bias.

    That is its mean chance over the bin below. Past the trials' reach, their bound stands.
    """
    scores = np.union1d(edges, _SCORES[edges[-1] > _SCORES])
    beyond = null.at(math.inf).value
    p = np.interp(scores, _SCORES[: null.p.size], null.p, right=beyond) if null.p.size else beyond
    p = np.broadcast_to(p, scores.shape)
    areas = np.diff(scores) * (p[1:] + p[:-1]) / 2
    return np.add.reduceat(areas, scores.searchsorted(edges[:-1])) / edges[1]


class EmissionLikelihood(NamedTuple):
    """What one event says of its source's E_ν."""

    ln_likelihood: Floats  # Lⱼ, at LN_ENERGIES
    ln_noise: float  # K (1 + C)


def emission(likelihood: EnergyLikelihood, noise_odds: float) -> EmissionLikelihood:
    with np.errstate(divide="ignore"):
        ln_noise = np.log(noise_odds) + np.logaddexp(0, likelihood.ln_chance)
        # No energy is ruled out for a source that is out of view.
        floor = np.log(likelihood.hidden_fraction)
    ln_each = np.maximum(ln_likelihood(likelihood.ln_by_node, LN_ENERGIES), floor)
    return EmissionLikelihood(ln_each, float(ln_noise))


class UpperLimit(NamedTuple):
    ln_energy: float  # as LN_ENERGIES
    stable: bool  # False if the likelihood then hardly falls further


def limit(events: Sequence[EmissionLikelihood], alpha: float) -> UpperLimit | None:
    """Where L = Πⱼ ((1 − pⱼ)(1 + Cⱼ) + pⱼ (1 − α + α Lⱼ)) has fallen to a tenth of its peak.

    Each factor is divided by pⱼ = 1/(1 + Kⱼ), which does not depend on the energy.
    """
    ln_total, ln_dark = np.zeros(LN_ENERGIES.size), math.log1p(-alpha) if alpha < 1 else -math.inf
    for event in events:
        ln_rest = np.logaddexp(event.ln_noise, ln_dark)
        ln_total += np.logaddexp(ln_rest, math.log(alpha) + event.ln_likelihood)
    above = ln_total - ln_total.max() - _TENTH
    if (last := np.flatnonzero(above >= 0)[-1]) == above.size - 1:
        return None
    step = LN_ENERGIES[1] - LN_ENERGIES[0]
    ln_energy = LN_ENERGIES[last] + step * above[last] / (above[last] - above[last + 1])
    return UpperLimit(float(ln_energy), bool(above[-1] < -math.log(2)))
