"""The part of the search that is the same for every event."""

from gwnu.model.detector import Detectors
from gwnu.model.events import Sample, Trigger
from gwnu.model.galaxies import Galaxies
from gwnu.model.priors import SearchSettings
from gwnu.model.result import Population
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search import public_alerts
from gwnu.search.curve import Curve
from gwnu.search.noise import noise_odds
from gwnu.search.odds import Hypotheses
from gwnu.search.population import Tables, model_version
from gwnu.search.sky import gw_sky, make_sources, network_pattern, unseen_sky
from gwnu.search.streams import Mode, Streams

_ASSUMED_INSTRUMENTS = ("H1", "L1")


def detected_share(sample: Sample) -> float:
    return public_alerts.DETECTED_SHARE if sample is Sample.ALERTS else 1.0


class Search:
    """Settings, detectors and calibration. `slide_snrs` are sorted time-slide SNRs."""

    def __init__(
        self,
        settings: SearchSettings,
        detectors: Detectors,
        tables: Tables | None = None,
        slide_snrs: Floats | None = None,
        galaxies: Galaxies | None = None,
    ) -> None:
        self.settings, self.priors = settings, settings.priors
        self.galaxies = galaxies
        self.streams = Streams(detectors, self.priors)
        self.models = {mode: model_version(self.priors, detectors.digest, mode) for mode in Mode}
        self.tables, self._slide_snrs = tables or Tables(), slide_snrs

    @property
    def is_calibrated(self) -> bool:
        return self.tables.models == self.models

    def population_curve(self, population: Population, mode: Mode) -> Curve | None:
        """None where there is no table, or it was made under another model."""
        fits = self.tables.models.get(mode) == self.models[mode]
        return self.tables.curves.get((population, mode)) if fits else None

    def hypotheses(
        self, trigger: Trigger, skymap: SkyMap, sample: Sample
    ) -> tuple[Hypotheses, list[str]]:
        """Prepare one map, with warnings about what had to be assumed."""
        priors, streams = self.priors, self.streams
        antenna, warnings = self._antenna(trigger.instruments)
        share = detected_share(sample)
        sources = make_sources(priors, trigger.time_s, antenna, streams.acceptance, share)
        sky, sky_warnings = gw_sky(priors, trigger, skymap, sources, streams.spectra)
        k, noise_warnings = noise_odds(self.settings, trigger, sky, self._slide_snrs)
        unseen = unseen_sky(priors, sources, streams.spectra) if k > 0 else None
        hypotheses = Hypotheses(sky, unseen, priors.alpha, k, on_map_only=sample is Sample.ALERTS)
        return hypotheses, warnings + sky_warnings + noise_warnings

    def _antenna(self, instruments: tuple[str, ...]) -> tuple[Floats, list[str]]:
        power, warnings = self.streams.detectors.antenna_power, []
        if unknown := sorted(set(instruments) - set(power)):
            warnings.append(f"No antenna pattern is known for {', '.join(unknown)}: left out.")
        if not (known := sorted(set(instruments) & set(power))):
            warnings.append("The instruments are unknown, so H1 and L1 are assumed.")
        ranges = {
            name: getattr(self.priors.range_mpc, name.lower())
            for name in known or _ASSUMED_INSTRUMENTS
        }
        return network_pattern(power, ranges), warnings
