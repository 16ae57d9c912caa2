"""Significance over a population of GW triggers, from calibration tables."""

import hashlib
from dataclasses import dataclass, field

from gwnu.model.events import Trigger
from gwnu.model.priors import AlertRates, Priors
from gwnu.model.result import Population
from gwnu.model.times import DAY_S, YEAR_S
from gwnu.search.curve import Curve
from gwnu.search.streams import Mode
from gwnu.version import METHOD_REVISION


@dataclass(frozen=True, eq=False)
class Tables:
    """One curve for each population and mode, with the model that each mode's were made under."""

    curves: dict[tuple[Population, Mode], Curve] = field(default_factory=dict)
    models: dict[Mode, str] = field(default_factory=dict)
    basis: str = ""  # what they rest on, in words


def model_version(priors: Priors, detector_digest: str, mode: Mode = Mode.ENERGY) -> str:
    """Changes whenever the odds of this mode would."""
    unused = {"neutrino_rate_hz", "dec_half_width_deg", "energy_half_width"}
    text = priors.model_dump_json(exclude=unused if mode is Mode.SIGNALNESS else None)
    return f"{METHOD_REVISION}-{hashlib.sha256((text + detector_digest).encode()).hexdigest()[:10]}"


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
