"""From the events' own results to the catalogue's."""

import math
from collections.abc import Iterable, Sequence

from gwnu.batch.catalogue.results import Catalogue, Limit, SetAside
from gwnu.batch.catalogue.runner import Scored
from gwnu.search.estimators import stacking
from gwnu.settings.search import Priors

ALPHAS = 1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01


def catalogue_of(
    scored: Sequence[Scored], priors: Priors, set_aside: Iterable[SetAside], warnings: Iterable[str]
) -> Catalogue:
    events = [each.event for each in scored]
    ranked = sorted(events, key=lambda each: (each.p_value or 1, -each.odds))
    smallest = stacked = None
    if ranked and (least := ranked[0].p_value):
        smallest = stacking.p_smallest(least, len(ranked))
        nulls = [each.null for each in scored if each.null]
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
    scored: Sequence[Scored], priors: Priors, alphas: Iterable[float]
) -> tuple[Limit, ...]:
    emissions, top_erg = [e.emission for e in scored if e.emission], priors.neutrino_energy_erg[1]
    return tuple(
        Limit(
            alpha=alpha,
            e_iso_limit_erg=top_erg * math.exp(found.ln_energy) if found else None,
            stable=found.stable if found else True,
        )
        for alpha, found in ((alpha, stacking.limit(emissions, alpha)) for alpha in alphas)
    )
