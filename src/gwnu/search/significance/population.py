"""Significance over a population of GW triggers, from calibration tables."""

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
    """What a curve is of."""

    population: Population
    energy_term: EnergyTerm
    model_version: str

    @property
    def model(self) -> str:
        return f"{self.energy_term}.{self.model_version}"

    def __str__(self) -> str:
        return ".".join(self)


@dataclass(frozen=True, eq=False)
class CalibrationTables:
    curves: dict[CalibrationKey, SurvivalFunction] = field(default_factory=dict)
    basis: str = ""  # what they rest on, in words


def p_value_at_rates(
    curve: SurvivalFunction, ln_odds: float, rate_profiles: RateProfiles, shares: Floats
) -> PValue:
    """From a curve at the set rates. `shares` is each detector's of the signal.

    At k times the rate, k times as many tracks each give 1/k of the odds: P(O > x) is
    1 − (1 − P₀(k x))^k.
    """
    if rate_profiles.are_nominal:
        return curve.at(ln_odds)
    ln_none, found = 0.0, []
    for detector, part, rate_profile in rate_profiles.parts():
        found.append(p := curve.at(ln_odds + math.log(rate_profile)))
        ln_none += shares[detector] * part * rate_profile * math.log1p(-min(p.value, 1 - 1e-16))
    value = -math.expm1(ln_none)
    errors = [p.error / p.value for p in found if p.error is not None]
    return PValue(value, value * max(errors) if len(errors) == len(found) else None)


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
