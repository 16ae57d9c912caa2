"""What a search says about one GW trigger and one neutrino sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple, Protocol

from gwnu.model.events import ICECUBE, Sample
from gwnu.model.skymap import Floats, SkyMap

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

STORM = "storm"


class Population(StrEnum):
    """The kinds of GW trigger that are calibrated apart."""

    SIGNIFICANT = "significant"
    LOW_SIGNIFICANCE = "low_significance"
    BURST = "burst"


@dataclass(frozen=True, kw_only=True)
class ScoredNeutrino:
    """A neutrino inside the window, and its part in the result."""

    id: str
    detector: str = ICECUBE  # which is whose a stored result's are, where it does not say
    dt_s: float  # its time less the GW's
    ra_deg: float
    dec_deg: float
    sigma_deg: float  # after the floor
    energy_gev: float | None
    membership: float  # the share of the signal hypothesis that needs this neutrino
    p_value: float | None  # of this neutrino alone, on this map
    p_population: float | None  # of this neutrino alone, over the population
    misses_map: bool
    coincident: bool  # the only ones that a notice lists, or takes a position from


def significance_order(neutrino: ScoredNeutrino) -> tuple[float, float]:
    """Sorts the strongest first. A multiplet's members, which tie, go by their own p-values."""
    return -round(neutrino.membership, 9), neutrino.p_value or 1


@dataclass(frozen=True, kw_only=True)
class Localisation:
    """Where the source is, if the GW shares it with a coincident neutrino or, failing one, any."""

    ra_deg: float  # the densest point
    dec_deg: float
    area_50_deg2: float
    area_90_deg2: float
    radius_90_deg: float  # of the circle about the densest point that holds 90%
    distance_mpc: float | None  # mean and standard deviation; None if the GW map has no distances
    distance_error_mpc: float | None


@dataclass(frozen=True, kw_only=True)
class Host:
    name: str
    ra_deg: float
    dec_deg: float
    distance_mpc: float
    distance_error_mpc: float  # 0 if the catalogue gives none
    share: float  # the chance that it is the host, if the host is in the catalogue


@dataclass(frozen=True, kw_only=True)
class Hosts:
    catalogue: str
    weighted_by: str  # "stellar mass", "luminosity" or "nothing"
    galaxies: tuple[Host, ...]  # the likeliest first


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """The E⁻² fluence that gives 2.3 neutrinos, over the GW's 90% region."""

    fluence_gev_cm2: tuple[float, float]  # least and greatest E²dN/dE
    energy_range_gev: tuple[float, float]  # holds the central 90% of the signal anywhere in it


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """Whether every neutrino stream was heard throughout the window."""

    complete: bool = True
    reason: str | None = None  # why not


@dataclass(frozen=True, kw_only=True)
class DetectorCoverage:
    """How much of the window one detector was heard in, and at what rate."""

    name: str
    used: bool = True  # in the odds; not if it was not heard at all
    complete: bool = True  # and so in the limits
    reason: str | None = None  # why not
    rate_hz: float | None = None  # of its background; on the way in, only if it was measured
    rate_from: str | None = None  # "measured", "setting", "model" for public alerts, or STORM


def coverage_of(detectors: Sequence[DetectorCoverage]) -> Coverage:
    reasons = {each.name: each.reason for each in detectors if not each.complete}
    if len(reasons) == len(detectors) and len(set(reasons.values())) == 1:
        return Coverage(complete=False, reason=detectors[0].reason)
    reason = "; ".join(f"{name}: {why}" for name, why in reasons.items())
    return Coverage(complete=not reasons, reason=reason or None)


class Products(Protocol):
    def joint_map(self) -> "Table | None": ...

    def figure(self) -> "Figure": ...


@dataclass(frozen=True, kw_only=True)
class Result:
    """The odds of a common source, their significance, and what follows from them.

    No field is ever NaN or infinite. The p-values are None where trials were switched off, and
    `p_population` and `far_hz` also where no calibration table fits the settings.
    """

    superevent_id: str | None  # None for a bare sky map
    sample: Sample
    gw_time: str  # ISO 8601, UTC
    window_s: tuple[float, float]  # the earliest and latest dt_s that can count
    odds: float  # capped at 1e300
    log10_odds: float | None  # not capped; None where the odds are 0
    p_value: float | None
    p_value_error: float | None  # one standard deviation; None for a bound
    p_value_is_bound: bool  # the true value is no higher
    population: Population
    p_population: float | None
    p_population_is_bound: bool  # and so is far_hz
    far_hz: float | None
    noise_odds: float  # K: noise triggers like this one for each astrophysical one
    localisation: Localisation | None
    gw_area_90_deg2: float
    sensitivity: Sensitivity | None
    e_iso_limit_erg: float | None
    coverage: Coverage
    detectors: tuple[DetectorCoverage, ...] = ()  # empty in a stored result that did not say
    neutrinos: tuple[ScoredNeutrino, ...]  # in order of time
    warnings: tuple[str, ...]
    model_version: str  # changes with the method, the priors and the detector
    hosts: Hosts | None = None  # only with a catalogue, and a coincident neutrino

    def joint_map(self) -> "Table | None":
        """As ligo.skymap's multi-order table. None if no neutrino comes near the GW's map."""
        return _products_of(self).joint_map()

    def figure(self) -> "Figure":
        """The picture that `--out` writes."""
        return _products_of(self).figure()


def attach_products(result: Result, products: Products) -> None:
    """They are no field, so that results still compare, print and convert as plain values."""
    vars(result)["_products"] = products


def _products_of(result: Result) -> Products:
    if "_products" not in vars(result):
        raise ValueError("only a result as `score` or `catalogue` gave it has its maps")
    return vars(result)["_products"]


def coincident_neutrinos(result: Result) -> list[ScoredNeutrino]:
    """The coincident neutrinos, strongest first."""
    return sorted((each for each in result.neutrinos if each.coincident), key=significance_order)


@dataclass(frozen=True, eq=False)
class BackgroundCurve:
    """How often background neutrinos reach each value of the odds."""

    log10_odds: Floats  # rising
    p_value: Floats


class EnergyLikelihood(NamedTuple):
    """What gives L(E_ν) = ⟨e^−μ Π(1 + μ aᵢ)⟩, over the detectors that were heard throughout."""

    ln_by_node: Floats  # [n, node]: the weight of μⁿ e^−μ
    hidden_fraction: float  # of the map, out of their view
    ln_chance: float  # C


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result with the arrays behind it, from which the joint map and picture are made."""

    result: Result
    gw_map: SkyMap
    joint_map: SkyMap | None
    background: BackgroundCurve | None
    tail_pending: bool = False  # the p-value is a bound that deeper trials will replace
    likelihood: EnergyLikelihood | None = None
