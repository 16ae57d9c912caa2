"""The settings of the search, in the `[search]` table.

The defaults are those of Bartos et al. 2019 ("the paper"), unless a description says that gwnu
chose them. docs/method.md defines the symbols.
"""

import math
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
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
from gwnu.settings.section import Section

_MAX_RATE_HZ = 0.2  # the highest rate of tracks that can be set for a detector


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first value must be below the second")
    return pair


def _not_decreasing(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the first value must not be above the second")
    return pair


PositiveRange = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_increasing)]
Erg = Annotated[float, Field(ge=1e40, le=1e60)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class InterferometerRanges(Section):
    """The range of each interferometer in Mpc, roughly as in O4. Only the ratios matter."""

    h1: PositiveFloat = Field(
        160,
        description="LIGO Hanford's range in Mpc, which weights its antenna pattern. Only the "
        "ratios of the ranges matter.",
    )
    l1: PositiveFloat = Field(
        160, description="LIGO Livingston's range in Mpc, which weights its antenna pattern."
    )
    v1: PositiveFloat = Field(
        55, description="Virgo's range in Mpc, which weights its antenna pattern."
    )
    k1: PositiveFloat = Field(
        10, description="KAGRA's range in Mpc, which weights its antenna pattern."
    )


class Priors(Section):
    """The priors and model parameters of the odds. Changing one needs new calibration tables."""

    gw_window_s: Annotated[tuple[float, float], AfterValidator(_not_decreasing)] = Field(
        (-250, 250),
        description="The earliest and latest time of the GW, in seconds after the source's own "
        "time.",
    )
    neutrino_window_s: Annotated[tuple[float, float], AfterValidator(_increasing)] = Field(
        (-250, 250),
        description="The earliest and latest time of a neutrino, in seconds after the source's "
        "own time.",
    )
    neutrino_energy_erg: Annotated[tuple[Erg, Erg], AfterValidator(_increasing)] = Field(
        (1e46, 1e51),
        description="The range of the log-uniform prior on the energy that a source emits in "
        "neutrinos.",
    )
    spectral_index: float = Field(
        2, ge=1, le=4, description="The index γ of a source's neutrino spectrum, dN/dε ∝ ε^−γ."
    )
    neutrinos_at_100_mpc: PositiveFloat = Field(
        1.1,
        description="The mean number of tracks detected from a source that emits 1e51 erg at 100 "
        "Mpc with γ = 2, averaged over the sky. Detectors in `[[search.detectors]]` "
        "use their effective areas instead.",
    )
    neutrino_rate_hz: PositiveFloat = Field(
        6.4e-3,
        le=_MAX_RATE_HZ,
        description="The rate of background tracks, used when it cannot be measured. Detectors in"
        " `[[search.detectors]]` use their own `rate_hz` instead.",
    )
    dec_half_width_deg: PositiveFloat = Field(
        2.5,
        description="The half-width, in declination or altitude, of the band in which recorded "
        "events are counted to estimate the background.",
    )
    energy_half_width: float = Field(
        0.3,
        gt=0,
        lt=1,
        description="The half-width in energy of the band in which recorded events are counted to"
        " estimate the background, as a fraction of the energy.",
    )
    sigma_floor_deg: float = Field(
        0.2,
        ge=0.01,
        description="The smallest angular error that a neutrino is given, since smaller errors "
        "ignore systematics.",
    )
    alpha: Fraction = Field(1, description="The fraction of GW sources that emit neutrinos.")
    beta: float = Field(
        1, ge=0, le=1, description="The fraction of neutrino sources that emit GWs."
    )
    neutrino_sources_per_gpc3_yr: PositiveFloat = Field(
        1500,
        description="The rate density of neutrino sources. gwnu chose that of neutron-star "
        "mergers as the default.",
    )
    gw_energy_msun: PositiveRange = Field(
        (0.01, 10),
        description="The range of the log-uniform prior on the energy emitted in GWs, in M☉c². "
        "gwnu chose the default to cover all kinds of merger.",
    )
    kappa_mpc: PositiveFloat = Field(
        16_000,
        description="The distance at which 1 M☉c² emitted in GWs gives an SNR of 1. gwnu chose "
        "the default to match O3 roughly.",
    )
    snr_min: PositiveFloat = Field(
        8, description="The SNR at which a GW counts as detected. gwnu chose the default."
    )
    distance_max_mpc: PositiveFloat = Field(
        4400,
        description="The distance of the farthest neutrino source. gwnu chose the Hubble distance"
        " as the default.",
    )
    range_mpc: InterferometerRanges = InterferometerRanges()

    @property
    def window_s(self) -> tuple[float, float]:
        """The search window: a neutrino's earliest and latest time, in seconds after the GW."""
        return (
            self.neutrino_window_s[0] - self.gw_window_s[1],
            self.neutrino_window_s[1] - self.gw_window_s[0],
        )


class NoiseSettings(Section):
    """The settings for K, the odds that a GW trigger is noise."""

    for_significant: bool = Field(
        False,
        description="Allow for the chance of noise in alerts that are marked significant, as well"
        " as in the other alerts.",
    )
    snr_file: Path | None = Field(
        None,
        description="A file of the SNRs of time-slide triggers, one on each line, from which the "
        "noise odds K are computed as in the paper.",
    )
    snr_rate_hz: PositiveFloat | None = Field(
        None, description="The rate of the time-slide triggers in `snr_file`."
    )
    detections_per_yr: PositiveFloat = Field(
        100,
        description="The observed rate of GW detections above `snr_min`, to which the density of "
        "sources is scaled.",
    )

    @model_validator(mode="after")
    def _check_file_has_rate(self) -> Self:
        if (self.snr_file is None) != (self.snr_rate_hz is None):
            raise ValueError("snr_file and snr_rate_hz go together; set both or neither")
        return self


class AlertRates(Section):
    """The rate of GW alerts in each population, which turns `p_population` into `far_hz`."""

    significant_per_yr: PositiveFloat = Field(
        100, description="The number of significant merger alerts in a year."
    )
    low_significance_per_day: PositiveFloat = Field(
        10, description="The number of low-significance merger alerts in a day."
    )
    burst_per_day: PositiveFloat = Field(5, description="The number of burst alerts in a day.")


def _mjd_or_date(value: object) -> object:
    """Convert a number from MJD to a time, since pydantic would read it as Unix time."""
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
    """A detector's configuration in an earlier season, for archival searches."""

    until: Timestamp = Field(
        description="The end of this season, as a date or time in UTC, or as an MJD."
    )
    file: Path = Field(description="The detector file to use for GWs in this season.")
    rate_hz: PositiveFloat = Field(
        le=_MAX_RATE_HZ,
        description="The detector's rate of tracks in this season, used when it cannot be "
        "measured.",
    )


class DetectorSettings(Section):
    """One detector of tracks. Configuring any replaces the paper's model of IceCube."""

    name: Annotated[str, AfterValidator(str.lower)] = Field(
        pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,31}$",
        description="The name by which records, sources and notices refer to this detector. It is"
        " converted to lower case.",
    )
    file: Path = Field(description="The detector file, which `gwnu detector build` writes.")
    rate_hz: PositiveFloat = Field(
        le=_MAX_RATE_HZ,
        description="The detector's rate of tracks, used when it cannot be measured.",
    )
    earlier: tuple[EarlierSeason, ...] = ()

    @field_validator("earlier")
    @classmethod
    def _sort_by_time(cls, seasons: tuple[EarlierSeason, ...]) -> tuple[EarlierSeason, ...]:
        """Sort the seasons by their end, and refuse two that end together."""
        if len({season.until for season in seasons}) < len(seasons):
            raise ValueError("two seasons end at the same time")
        return tuple(sorted(seasons, key=lambda season: season.until))

    def at(self, time_s: float) -> Self:
        """Return these settings with the file and rate at a POSIX time, and no other seasons."""
        season = next((old for old in self.earlier if time_s < old.until.timestamp()), self)
        return self.model_copy(
            update={"file": season.file, "rate_hz": season.rate_hz, "earlier": ()}
        )


class SearchSettings(Section):
    """The `[search]` table."""

    detector: Path | None = Field(
        None,
        description="A file from `gwnu detector build`, which replaces IceCube's 2012 season in "
        "the paper's model.",
    )
    calibration: Path | None = Field(
        None,
        description="A file from `gwnu calibrate`, which replaces the calibration tables that "
        "come with gwnu.",
    )
    galaxies: Path | None = Field(
        None, description="A file from `gwnu galaxies index`, in which to look for host galaxies."
    )
    trials: NonNegativeInt = Field(
        12_000,
        le=10_000_000,
        description="The number of weighted background trials for each sky map. With 0 there are "
        "no p-values.",
    )
    seed: NonNegativeInt = Field(
        0, description="The random seed of the trials, which makes results reproducible."
    )
    threads: PositiveInt = Field(
        2, description="The number of threads that run trials. Results do not depend on it."
    )
    measure_rates: bool = Field(
        True,
        description="Measure each detector's rate of tracks over the day before the search "
        "window. If false, the configured rates are used.",
    )
    km3net_signalness: Fraction = Field(
        0.1,
        description="The signalness assumed for KM3NeT's public alerts, which state none. gwnu "
        "chose the default.",
    )
    detectors: tuple[DetectorSettings, ...] = ()
    priors: Priors = Priors()
    noise: NoiseSettings = NoiseSettings()
    alert_rates: AlertRates = AlertRates()

    @field_validator("detectors")
    @classmethod
    def _sort_by_name(cls, detectors: tuple[DetectorSettings, ...]) -> tuple[DetectorSettings, ...]:
        """Refuse repeated names, and sort so that the order in the file changes no result."""
        names = [detector.name for detector in detectors]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two are named {repeated[0]}")
        return tuple(sorted(detectors, key=lambda detector: detector.name))

    @property
    def rates_hz(self) -> dict[str, float]:
        """The nominal rate of tracks in each detector, by name."""
        configured = {detector.name: detector.rate_hz for detector in self.detectors}
        return configured or {ICECUBE: self.priors.neutrino_rate_hz}

    def at(self, time_s: float) -> Self:
        """Return these settings with each detector in its season at a POSIX time."""
        detectors = tuple(detector.at(time_s) for detector in self.detectors)
        return self.model_copy(update={"detectors": detectors})

    def seasons(self) -> list[Self]:
        """Return every distinct value that `at` can give, the most recent first."""
        ends_s = [
            season.until.timestamp() for detector in self.detectors for season in detector.earlier
        ]
        starts_s = sorted([-math.inf, *ends_s], reverse=True)
        return list(dict.fromkeys(self.at(start_s) for start_s in starts_s))

    def registry(self, declared: str = "") -> DetectorRegistry:
        """Return the detector registry for a source or file, which may declare its detector.

        The registry holds the names of the detectors of tracks. `declared` is the name of the one
        that the source or file says it holds, or empty.
        """
        return DetectorRegistry(tuple(self.rates_hz), declared)
