"""Significance over a population of GW triggers, from calibration tables.

A table is the survival function of the odds for a whole population of triggers under background.
Unlike the p-value on an event's own map, it ranks a nearby source above a distant one.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from gwnu.model.events import Trigger
from gwnu.model.result import Population
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S, YEAR_S
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.response.rate_profile import RateProfiles
from gwnu.search.significance.survival import PValue, SurvivalFunction
from gwnu.settings.search import AlertRates


class CalibrationKey(NamedTuple):
    """The population, energy term and model version for which a table was made."""

    population: Population
    energy_term: EnergyTerm
    model_version: str

    @property
    def model(self) -> str:
        """The name of the model, which is the same for all populations, as in `Network.model`."""
        return f"{self.energy_term}.{self.model_version}"

    def __str__(self) -> str:
        return ".".join(self)


@dataclass(frozen=True, eq=False)
class CalibrationTables:
    """The available calibration tables, each a survival function of the odds."""

    survival_functions: dict[CalibrationKey, SurvivalFunction] = field(default_factory=dict)
    basis: str = ""  # a description, for people, of the triggers from which they were made


def p_value_at_rates(
    survival: SurvivalFunction,
    ln_odds: float,
    rate_profiles: RateProfiles,
    signal_fractions: Floats,
) -> PValue:
    """Return the p-value at the actual background rates, from a table made at the nominal rates.

    At k times the rate, k times as many tracks each give 1/k of the odds O, so

        P(O > x) = 1 − (1 − P₀(k x))^k

    where P₀ is the table. With several detectors or a storm, each span of constant rate gives one
    such factor, weighted by its fraction of the window and by its detector's `signal_fractions`.
    (A storm is a surge of tracks from a detector fault.)
    """
    if rate_profiles.are_nominal:
        return survival.at(ln_odds)
    ln_none_exceeds = 0.0
    p_values = []
    for detector, window_fraction, relative_rate in rate_profiles.segments():
        p = survival.at(ln_odds + math.log(relative_rate))
        p_values.append(p)
        exponent = signal_fractions[detector] * window_fraction * relative_rate
        ln_none_exceeds += exponent * math.log1p(-min(p.value, 1 - 1e-16))
    value = -math.expm1(ln_none_exceeds)
    relative_errors = [p.error / p.value for p in p_values if p.error is not None]
    if len(relative_errors) < len(p_values):  # One bound makes the result a bound.
        return PValue(value, None)
    return PValue(value, value * max(relative_errors))


def population_of(trigger: Trigger) -> Population:
    """Return the population of triggers among which this one is ranked."""
    if trigger.burst:
        return Population.BURST
    return Population.SIGNIFICANT if trigger.significant else Population.LOW_SIGNIFICANCE


def alert_rate_hz(rates: AlertRates, population: Population) -> float:
    """Return a population's rate of GW alerts, in Hz. A p-value times this rate is a FAR."""
    return {
        Population.SIGNIFICANT: rates.significant_per_yr / YEAR_S,
        Population.LOW_SIGNIFICANCE: rates.low_significance_per_day / DAY_S,
        Population.BURST: rates.burst_per_day / DAY_S,
    }[population]
