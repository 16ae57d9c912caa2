"""The settings of the search. The defaults are Bartos et al. 2019's, unless marked as ours."""

import math
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from gwnu.model.detector_registry import DetectorRegistry
from gwnu.model.events import ICECUBE
from gwnu.model.times import DAY_S, MJD_OF_EPOCH

_HIGHEST_RATE_HZ = 0.2


class Section(BaseModel):
    """A table of the configuration file."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        hide_input_in_errors=True,
        validate_default=True,
        defer_build=True,  # or each table is built again for each one that holds it
    )


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first value must be below the second")
    return pair


def _not_falling(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the first value must not be above the second")
    return pair


Range = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_rising)]
Erg = Annotated[float, Field(ge=1e40, le=1e60)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Ranges(Section):
    """How far each interferometer sees, in Mpc. Only the ratios matter. Ours: about O4."""

    h1: PositiveFloat = Field(160, description="LIGO Hanford's range, which weights its pattern.")
    l1: PositiveFloat = Field(160, description="LIGO Livingston's.")
    v1: PositiveFloat = Field(55, description="Virgo's.")
    k1: PositiveFloat = Field(10, description="KAGRA's.")


class Priors(Section):
    """Everything that the odds depend on. A change here calls for new calibration tables."""

    gw_window_s: Annotated[tuple[float, float], AfterValidator(_not_falling)] = Field(
        (-250, 250), description="When the GW may come, relative to the source's own time."
    )
    neutrino_window_s: Annotated[tuple[float, float], AfterValidator(_rising)] = Field(
        (-250, 250), description="When its neutrinos may come, likewise."
    )
    neutrino_energy_erg: Annotated[tuple[Erg, Erg], AfterValidator(_rising)] = Field(
        (1e46, 1e51), description="Range of the log-uniform energy emitted in neutrinos."
    )
    spectral_index: float = Field(
        2, ge=1, le=4, description="γ, in a source's spectrum of neutrinos, dN/dε ∝ ε^−γ."
    )
    neutrinos_at_100_mpc: PositiveFloat = Field(
        1.1,
        description="Tracks seen from 1e51 erg at 100 Mpc with γ = 2, averaged over the sky. "
        "`[[search.detectors]]` take theirs from their areas.",
    )
    neutrino_rate_hz: PositiveFloat = Field(
        6.4e-3,
        le=_HIGHEST_RATE_HZ,
        description="Rate of the track stream, where it cannot be measured. "
        "`[[search.detectors]]` have their own.",
    )
    dec_half_width_deg: PositiveFloat = Field(
        2.5, description="Half-width in declination, or altitude, of the background estimate."
    )
    energy_half_width: float = Field(
        0.3, gt=0, lt=1, description="Its half-width in energy, as a share of the energy."
    )
    sigma_floor_deg: float = Field(
        0.2, ge=0.01, description="Least angular error, since smaller ones ignore systematics."
    )
    alpha: Fraction = Field(1, description="Share of GW sources that emit neutrinos.")
    beta: float = Field(1, ge=0, le=1, description="Share of neutrino sources that emit GWs.")
    neutrino_sources_per_gpc3_yr: PositiveFloat = Field(
        1500, description="Rate density of neutrino sources. Ours: that of neutron-star mergers."
    )
    gw_energy_msun: Range = Field(
        (0.01, 10), description="Range of the log-uniform GW energy. Ours: all kinds of merger."
    )
    kappa_mpc: PositiveFloat = Field(
        16_000, description="Distance at which 1 M☉c² gives SNR 1. Ours: about O3."
    )
    snr_min: PositiveFloat = Field(8, description="SNR at which a GW counts as detected. Ours.")
    distance_max_mpc: PositiveFloat = Field(
        4400, description="Farthest neutrino source. Ours: the Hubble distance."
    )
    range_mpc: Ranges = Ranges()

    @property
    def window_s(self) -> tuple[float, float]:
        """The earliest and latest that a neutrino can come, relative to the GW."""
        return (
            self.neutrino_window_s[0] - self.gw_window_s[1],
            self.neutrino_window_s[1] - self.gw_window_s[0],
        )


class NoiseSettings(Section):
    """How to weigh the chance that a GW trigger is noise."""

    for_significant: bool = Field(
        False, description="Weigh it for alerts marked significant too, not only for the rest."
    )
    snr_file: Path | None = Field(
        None, description="SNRs of time-slide triggers, one a line: the paper's way to K."
    )
    snr_rate_hz: PositiveFloat | None = Field(None, description="The rate of those triggers.")
    detections_per_yr: PositiveFloat = Field(
        100, description="Observed rate above `snr_min`, to which the source density is scaled."
    )

    @model_validator(mode="after")
    def _file_has_rate(self) -> Self:
        if (self.snr_file is None) != (self.snr_rate_hz is None):
            raise ValueError("snr_file and snr_rate_hz go together")
        return self


class AlertRates(Section):
    """How often alerts of each population come. They turn p_population into a false-alarm rate."""

    significant_per_yr: PositiveFloat = Field(100, description="Significant mergers.")
    low_significance_per_day: PositiveFloat = Field(10, description="Low-significance mergers.")
    burst_per_day: PositiveFloat = Field(5, description="Bursts.")


def _mjd_or_date(value: object) -> object:
    """pydantic would take a number for Unix time."""
    with suppress(TypeError, ValueError):
        value = float(value)  # type: ignore[arg-type]
    if not isinstance(value, float):
        return value
    if not MJD_OF_EPOCH < value < 1e5:
        raise ValueError("should be a date, a date and time, or an MJD")
    return datetime.fromtimestamp((value - MJD_OF_EPOCH) * DAY_S, UTC)


Timestamp = Annotated[
    datetime,
    BeforeValidator(_mjd_or_date),
    AfterValidator(lambda moment: moment.replace(tzinfo=moment.tzinfo or UTC)),
]


class EarlierSeason(Section):
    """A detector as it was, for searches of the archive."""

    until: Timestamp = Field(
        description="When this season ended: a date or time in UTC, or an MJD."
    )
    file: Path = Field(description="The detector's file for GWs before that.")
    rate_hz: PositiveFloat = Field(le=_HIGHEST_RATE_HZ, description="And its rate then.")


class DetectorSettings(Section):
    """A stream of tracks. With any of these, they replace the paper's model of IceCube's."""

    name: Annotated[str, AfterValidator(str.lower)] = Field(
        pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,31}$",
        description="By which records, sources and notices know it, in lower case.",
    )
    file: Path = Field(description="From `gwnu detector build`.")
    rate_hz: PositiveFloat = Field(
        le=_HIGHEST_RATE_HZ, description="Rate of its tracks, where it cannot be measured."
    )
    earlier: tuple[EarlierSeason, ...] = ()

    @field_validator("earlier")
    @classmethod
    def _by_time(cls, seasons: tuple[EarlierSeason, ...]) -> tuple[EarlierSeason, ...]:
        if len({season.until for season in seasons}) < len(seasons):
            raise ValueError("two seasons end at the same time")
        return tuple(sorted(seasons, key=lambda season: season.until))

    def at(self, time_s: float) -> Self:
        """With the file and rate of that time alone."""
        then = next((each for each in self.earlier if time_s < each.until.timestamp()), self)
        return self.model_copy(update={"file": then.file, "rate_hz": then.rate_hz, "earlier": ()})


class SearchSettings(Section):
    """The `[search]` table."""

    detector: Path | None = Field(
        None,
        description="A file from `gwnu detector build`, in place of IceCube's 2012 season in the "
        "paper's model.",
    )
    calibration: Path | None = Field(
        None, description="A file from `gwnu calibrate`, in place of the tables that ship."
    )
    galaxies: Path | None = Field(
        None, description="A file from `gwnu galaxies index`, in which to look for hosts."
    )
    trials: NonNegativeInt = Field(
        12_000, le=10_000_000, description="Weighted background trials a map; 0 skips p-values."
    )
    seed: NonNegativeInt = Field(0, description="Seeds the trials, so that results repeat.")
    threads: PositiveInt = Field(2, description="Threads for trials. Results do not depend on it.")
    measure_rates: bool = Field(
        True, description="Take each stream's rate from the day before. If false, it is as set."
    )
    km3net_signalness: Fraction = Field(
        0.1, description="Assumed for KM3NeT's public alerts, which state none. Ours."
    )
    detectors: tuple[DetectorSettings, ...] = ()
    priors: Priors = Priors()
    noise: NoiseSettings = NoiseSettings()
    alert_rates: AlertRates = AlertRates()

    @field_validator("detectors")
    @classmethod
    def _by_name(cls, detectors: tuple[DetectorSettings, ...]) -> tuple[DetectorSettings, ...]:
        """Sorted, so that their order in the file changes no result."""
        names = [detector.name for detector in detectors]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two are named {twice[0]}")
        return tuple(sorted(detectors, key=lambda detector: detector.name))

    @property
    def rates_hz(self) -> dict[str, float]:
        """Of each stream of tracks."""
        own = {detector.name: detector.rate_hz for detector in self.detectors}
        return own or {ICECUBE: self.priors.neutrino_rate_hz}

    def at(self, time_s: float) -> Self:
        """With each detector in its season of that time."""
        detectors = tuple(detector.at(time_s) for detector in self.detectors)
        return self.model_copy(update={"detectors": detectors})

    def seasons(self) -> list[Self]:
        """All that `at` can give, the present first."""
        ends_s = [season.until.timestamp() for each in self.detectors for season in each.earlier]
        return [*dict.fromkeys(map(self.at, sorted([-math.inf, *ends_s], reverse=True)))]

    def registry(self, given: str = "") -> DetectorRegistry:
        return DetectorRegistry(tuple(self.rates_hz), given)
