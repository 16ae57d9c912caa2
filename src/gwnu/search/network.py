"""The detectors of one search together: the tables that kernels read, and neutrinos as tracks."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gwnu.model.events import Neutrino
from gwnu.model.instrument_response import band_of
from gwnu.model.site import direction
from gwnu.model.skymap import Floats, Ints
from gwnu.search.likelihood.kernels.moments import LEAST_ACCEPTANCE
from gwnu.search.likelihood.kernels.tracks import TRACK, Tracks, psf_norm
from gwnu.search.response.detector import Detector, EnergyTerm
from gwnu.search.response.rate_profile import RateProfile, RateProfiles
from gwnu.search.response.streams import TrackDetector
from gwnu.search.significance.background_pool import EventPool
from gwnu.settings.canonical import canonical_json
from gwnu.settings.search import Priors
from gwnu.version import METHOD_REVISION

EnergyTerms = tuple[EnergyTerm, ...]  # one for each detector


class SampleSelection(NamedTuple):
    """What follows from the way in which a sample's neutrinos were chosen."""

    energy_terms: tuple[EnergyTerm, ...]  # in which they are calibrated; the usual one first
    is_complete: bool = False  # all that the detectors took, so that their number shows a rate
    on_map_only: bool = False  # so rare that one off the map must be left out of the odds
    no_limit_reason: str | None = None  # why their absence rules nothing out


class Network:
    def __init__(
        self, detectors: Sequence[Detector], selection: SampleSelection, priors: Priors
    ) -> None:
        self.detectors, self.selection, self.priors = tuple(detectors), selection, priors
        self.names = tuple(detector.name for detector in detectors)
        self.acceptance = np.array([detector.counts for detector in detectors])
        # Interpolation reads the row after the last, with no weight.
        self.signal_pdf = np.vstack([*(each.signal_pdf for each in detectors), self.acceptance[-1]])
        self._first_rows = [0, *accumulate(len(detector.signal_pdf) for detector in detectors)]
        # A lone detector at a pole has the same horizon in A as in every aᵢ.
        steady = len(detectors) == 1 and not detectors[0].site.turns
        self.least_scale = 0.0 if steady else float(self.acceptance.max(axis=1).sum()) or 1.0
        self._pools: dict[EnergyTerms, EventPool] = {}

    @cached_property
    def model_version(self) -> str:
        """Changes whenever the odds would. The paper's γ is left out, as in released tables."""
        unused = set(frozenset.intersection(*(each.unused_priors for each in self.detectors)))
        unused |= {"spectral_index"} if self.priors.spectral_index == 2 else set()
        text = canonical_json(self.priors, exclude=unused)
        text += "".join(sorted(detector.digest for detector in self.detectors))
        return f"{METHOD_REVISION}-{hashlib.sha256(text.encode()).hexdigest()[:10]}"

    @cached_property
    def most_by_row(self) -> Floats:
        """About the most that each row of `spectra` reaches, over A."""
        most = [
            (each.signal_pdf / np.maximum(each.counts, LEAST_ACCEPTANCE)).max(axis=1)
            for each in self.detectors
        ]
        return np.append(np.concatenate(most), 0)

    @cached_property
    def signal_fractions(self) -> Floats:
        """Each detector's, of the signal from the whole sky."""
        signal = self.acceptance.sum(axis=1) + 1e-30
        return signal / signal.sum()

    def model(self, mode: EnergyTerm) -> str:
        """The name of its calibration tables in this mode."""
        return f"{mode}.{self.model_version}"

    @property
    def streams(self) -> list[TrackDetector]:
        """The detectors whose background is a record, which holds next to no signal."""
        return [detector for detector in self.detectors if isinstance(detector, TrackDetector)]

    def frames(self, time_s: float) -> Floats:
        return np.array([detector.site.frame(time_s) for detector in self.detectors])

    def detector_of(self, neutrino: Neutrino) -> Detector:
        return self.detectors[self.names.index(neutrino.detector)]

    def detector_indices(self, tracks: Tracks) -> Ints:
        """The number of each one's detector."""
        return np.searchsorted(self._first_rows, tracks["row"], "right") - 1

    @cached_property
    def nominal_rates(self) -> RateProfiles:
        return RateProfiles((RateProfile(),) * len(self.detectors), self.priors.window_s)

    def uniform(self, mode: EnergyTerm | None = None) -> EnergyTerms:
        """This mode, or else the usual one, for every detector."""
        return (mode or self.selection.energy_terms[0],) * len(self.detectors)

    def energy_terms_for(self, neutrinos: Sequence[Neutrino]) -> list[EnergyTerms]:
        """The trials that fit these: two, where only some of a detector's have energies."""
        seen = [
            sorted({each.energy_term(n) for n in neutrinos if n.detector == each.name})
            for each in self.detectors
        ]
        other = min(
            (mode for modes in seen for mode in modes), default=self.selection.energy_terms[0]
        )
        both = (tuple(modes[end] if modes else other for modes in seen) for end in (0, -1))
        return list(dict.fromkeys(both))

    def tracks(self, neutrinos: Sequence[Neutrino], gw_time_s: float) -> Tracks:
        rows = []
        for each in neutrinos:
            k = self.names.index(each.detector)
            detector, place = self.detectors[k], (each.ra_deg, each.dec_deg)
            weight, row = detector.signal_over_background(
                each, detector.site.below_horizon_deg(each.time_s, *place)
            )
            psf, nadir = self._psf(each.sigma_deg, weight), detector.site.nadir(each.time_s)
            dt_s = each.time_s - gw_time_s
            rows.append((*direction(*place), *psf, self._first_rows[k] + row, dt_s, *nadir))
        return np.array(rows, TRACK)

    def pool(self, modes: EnergyTerms | None = None) -> EventPool:
        """The events from which background trials draw."""
        if (modes := modes or self.uniform()) not in self._pools:
            tracks, strengths = zip(*map(self._background, range(len(modes)), modes), strict=True)
            early, late = self.priors.window_s
            per_window = [detector.rate_hz * (late - early) for detector in self.detectors]
            self._pools[modes] = EventPool(tracks, strengths, per_window)
        return self._pools[modes]

    def _background(self, k: int, mode: EnergyTerm) -> tuple[Tracks, Floats]:
        """A detector's events in its own frame, and roughly the aᵢ of each."""
        detector = self.detectors[k]
        events = detector.background(mode)
        tracks, depression = np.zeros(events.row.size, TRACK), np.radians(events.below_horizon_deg)
        tracks["x"], tracks["z"] = np.cos(depression), np.sin(depression)
        tracks["kappa"], tracks["scale"] = self._psf(events.sigma_deg, events.weight)
        tracks["row"] = self._first_rows[k] + events.row
        band = band_of(tracks["z"])
        scale = np.maximum(detector.counts, max(self.least_scale, LEAST_ACCEPTANCE))
        signal = detector.signal_pdf[np.rint(events.row).astype(int), band]
        return tracks, events.weight * signal / scale[band]

    def _psf(self, sigma_deg: Floats | float, weight: Floats | float) -> tuple[Floats, Floats]:
        """κ, and the scale of a TRACK."""
        kappa = np.radians(np.maximum(sigma_deg, self.priors.sigma_floor_deg)) ** -2
        early, late = self.priors.neutrino_window_s
        return kappa, weight / (late - early) * psf_norm(kappa)
