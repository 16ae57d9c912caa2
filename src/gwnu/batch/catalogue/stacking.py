"""From the events' own results to the catalogue's."""

import math
from collections.abc import Iterable, Sequence

from gwnu.batch.catalogue.results import Catalogue, PopulationLimit, SkippedEvent
from gwnu.batch.catalogue.runner import ScoredEvent
from gwnu.search.estimators import stacking
from gwnu.settings.search import Priors

ALPHAS = 1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01


def catalogue_of(
    scored: Sequence[ScoredEvent],
    priors: Priors,
    set_aside: Iterable[SkippedEvent],
    warnings: Iterable[str],
) -> Catalogue:
    events = [each.event for each in scored]
    ranked = sorted(events, key=lambda each: (each.p_value or 1, -each.odds))
    smallest = stacked = None
    if ranked and (least := ranked[0].p_value):
        smallest = stacking.p_smallest(least, len(ranked))
        nulls = [each.null_distribution for each in scored if each.null_distribution]
        stacked = stacking.p_stacked([event.odds for event in events], nulls)
    return Catalogue(
        events=tuple(ranked),
        p_value_smallest=smallest,
        p_value_smallest_is_bound=bool(ranked) and ranked[0].p_value_is_bound,
        p_value_stacked=stacked.value if stacked else None,
        p_value_stacked_is_bound=stacked.is_bound if stacked else False,
        limits=limits_of(scored, priors, ALPHAS),
        set_aside=tuple(sorted(set(set_aside), key=lambda each: (each.name, each.reason))),
        warnings=tuple(warnings),
    )


def limits_of(
    scored: Sequence[ScoredEvent], priors: Priors, alphas: Iterable[float]
) -> tuple[PopulationLimit, ...]:
    emissions, top_erg = [e.emission for e in scored if e.emission], priors.neutrino_energy_erg[1]
    return tuple(
        PopulationLimit(
            alpha=alpha,
            e_iso_limit_erg=top_erg * math.exp(found.ln_energy) if found else None,
            stable=found.stable if found else True,
        )
        for alpha, found in ((alpha, stacking.limit(emissions, alpha)) for alpha in alphas)
    )
