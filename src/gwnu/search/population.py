"""Significance over a population of GW triggers, from calibration tables."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gwnu.model.events import Trigger
from gwnu.model.priors import AlertRates
from gwnu.model.result import Population
from gwnu.model.times import DAY_S, YEAR_S
from gwnu.search.curve import Curve
from gwnu.search.detector import Mode


class Table(NamedTuple):
    """What a curve is of."""

    population: Population
    mode: Mode
    model_version: str

    def __str__(self) -> str:
        return ".".join(self)


@dataclass(frozen=True, eq=False)
class Tables:
    curves: dict[Table, Curve] = field(default_factory=dict)
    basis: str = ""  # what they rest on, in words


def population_of(trigger: Trigger) -> Population:
    if trigger.burst:
        return Population.BURST
    return Population.SIGNIFICANT if trigger.significant else Population.LOW_SIGNIFICANCE


def alert_rate_hz(rates: AlertRates, population: Population) -> float:
    return {
        Population.SIGNIFICANT: rates.significant_per_yr / YEAR_S,
        Population.LOW_SIGNIFICANCE: rates.low_significance_per_day / DAY_S,
        Population.BURST: rates.burst_per_day / DAY_S,
    }[population]
