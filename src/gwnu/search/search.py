"""The part of the search that is the same for every event."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

from gwnu.model.errors import InputError
from gwnu.model.events import ICECUBE, Sample, Trigger
from gwnu.model.galaxies import Galaxies
from gwnu.model.instrument_response import Instruments
from gwnu.model.result import Population
from gwnu.model.skymap import Floats, SkyMap
from gwnu.search.likelihood.noise import noise_odds
from gwnu.search.likelihood.odds import Hypotheses
from gwnu.search.likelihood.sky import antenna_pattern, gw_sky, make_sources, unseen_sky
from gwnu.search.network import Network, SampleSelection
from gwnu.search.response.detector import Detector, EnergyTerm
from gwnu.search.response.public_alerts import icecube_alerts, km3net_alerts
from gwnu.search.response.streams import measured_stream, paper_stream
from gwnu.search.significance.population import CalibrationKey, CalibrationTables
from gwnu.search.significance.survival import SurvivalFunction
from gwnu.settings.search import SearchSettings

_ASSUMED_INSTRUMENTS = ("H1", "L1")
_SELECTIONS = {
    Sample.TRACKS: SampleSelection((EnergyTerm.ENERGY, EnergyTerm.NO_ENERGY), is_complete=True),
    Sample.FOLLOWUP: SampleSelection(
        (EnergyTerm.NO_ENERGY,),
        no_limit_reason="IceCube pre-selected these tracks, so they give no limit.",
    ),
    Sample.ALERTS: SampleSelection((EnergyTerm.SIGNALNESS,), on_map_only=True),
}


class Search:
    """Settings, detectors and calibration. `slide_snrs` are sorted time-slide SNRs."""

    def __init__(
        self,
        settings: SearchSettings,
        instruments: Instruments,
        tables: CalibrationTables | None = None,
        slide_snrs: Floats | None = None,
        galaxies: Galaxies | None = None,
    ) -> None:
        self.settings, self.priors = settings, settings.priors
        self.instruments, self.galaxies = instruments, galaxies
        self.tables, self._slide_snrs = tables or CalibrationTables(), slide_snrs
        self._detectors = _detectors(settings, instruments)
        self._networks: dict[tuple[Sample, frozenset[str]], Network] = {}
        self._patterns: dict[tuple[str, ...], Floats] = {}

    def replace(
        self, settings: SearchSettings, tables: CalibrationTables, galaxies: Galaxies | None
    ) -> Self:
        """It shares the detectors, so the settings must have the same ones and the same priors."""
        other = copy.copy(self)
        other.settings, other.tables, other.galaxies = settings, tables, galaxies
        return other

    def network(self, sample: Sample = Sample.TRACKS, names: Iterable[str] = ()) -> Network:
        """Of these detectors. By default, all those of tracks, or else IceCube."""
        known = self._detectors[sample]
        chosen = frozenset(names) or frozenset(known if sample is Sample.TRACKS else [ICECUBE])
        for name in chosen - known.keys():
            raise InputError(f"the detector {name!r} is not one of the {sample} sample's")
        if (key := (sample, chosen)) not in self._networks:
            detectors = [detector for name, detector in known.items() if name in chosen]
            self._networks[key] = Network(detectors, _SELECTIONS[sample], self.priors)
        return self._networks[key]

    def networks(self, sample: Sample, names: Iterable[str] = ()) -> Iterator[Network]:
        """Those that are calibrated: these detectors, or else all, and the rest if one is down."""
        chosen = tuple(names) or tuple(self._detectors[sample])
        yield self.network(sample, chosen)
        for down in chosen if len(chosen) > 1 else ():
            yield self.network(sample, set(chosen) - {down})

    def missing_calibrations(
        self, detectors: Mapping[Sample, Iterable[str]] | None = None
    ) -> set[str]:
        """The models without tables, as `Table.model` names them: of these detectors, or of any."""
        return {
            network.model(mode)
            for sample, names in (detectors or dict.fromkeys(Sample, ())).items()
            for network in self.networks(sample, names)
            for mode in network.selection.energy_terms
        } - {table.model for table in self.tables.curves}

    def is_calibrated(self, detectors: Mapping[Sample, Iterable[str]]) -> bool:
        return not self.missing_calibrations(detectors)

    def population_survival(
        self, population: Population, mode: EnergyTerm, network: Network
    ) -> SurvivalFunction | None:
        """None where no table was made under this model."""
        return self.tables.curves.get(CalibrationKey(population, mode, network.model_version))

    def hypotheses(
        self, trigger: Trigger, skymap: SkyMap, network: Network
    ) -> tuple[Hypotheses, list[str]]:
        """Prepare one map, with warnings about what had to be assumed."""
        antenna, warnings = self._antenna(trigger.instruments)
        sources = make_sources(network, trigger.time_s, antenna)
        sky, sky_warnings = gw_sky(network, trigger, skymap, sources)
        k, noise_warnings = noise_odds(self.settings, trigger, sky, self._slide_snrs)
        unseen = unseen_sky(network, sources) if k > 0 else None
        hypotheses = Hypotheses(sky, unseen, self.priors.alpha, k)
        return hypotheses, warnings + sky_warnings + noise_warnings

    def _antenna(self, instruments: tuple[str, ...]) -> tuple[Floats, list[str]]:
        power, warnings = self.instruments.antenna_power, []
        if unknown := sorted(set(instruments) - set(power)):
            warnings.append(f"No antenna pattern is known for {', '.join(unknown)}: left out.")
        if not (known := sorted(set(instruments) & set(power))):
            warnings.append("The instruments are unknown, so H1 and L1 are assumed.")
        if (names := tuple(known) or _ASSUMED_INSTRUMENTS) not in self._patterns:
            ranges = {name: getattr(self.priors.range_mpc, name.lower()) for name in names}
            self._patterns[names] = antenna_pattern(power, ranges)
        return self._patterns[names], warnings


def _detectors(
    settings: SearchSettings, instruments: Instruments
) -> dict[Sample, dict[str, Detector]]:
    """Each sample's, by name."""
    priors, icecube = settings.priors, instruments.icecube
    paper = paper_stream(icecube, priors)
    streams = [
        measured_stream(each.name, instruments.detectors[each.name], each.rate_hz, priors)
        for each in settings.detectors
    ]
    alerts = [
        icecube_alerts(icecube.response, priors),
        km3net_alerts(icecube.response, priors, settings.km3net_signalness),
    ]
    return {
        Sample.TRACKS: {each.name: each for each in streams or [paper]},
        Sample.FOLLOWUP: {paper.name: paper},
        Sample.ALERTS: {each.name: each for each in alerts},
    }
