"""The recent history of each detector's track stream, read from the store and cached."""

import functools

from gwnu.model.events import Neutrino, Sample
from gwnu.observation.rates import RATE_SPAN_S, measured_hz
from gwnu.service.store import Store
from gwnu.service.store.neutrinos import REAL
from gwnu.settings.search import SearchSettings

_IMPLAUSIBLE_GAP = 6.5  # in mean intervals between tracks; one gap in 700 is longer by chance


class StoredTrackHistory:
    """Each detector's real (not test) tracks around a window, and the rate that they give.

    Cache keys include a fingerprint of the stored records, so a cached answer is never stale.
    """

    def __init__(self, store: Store, settings: SearchSettings) -> None:
        self._neutrinos = store.neutrinos
        self._settings = settings
        self._cached_tracks = functools.lru_cache(maxsize=8)(self._read_tracks)
        self._cached_rate_hz = functools.lru_cache(maxsize=256)(self._measure_rate_hz)

    def day_before(self, detector: str, stop_s: float) -> list[Neutrino]:
        """Return the detector's tracks of the day before `stop_s`, in order of time."""
        return self._cached_tracks(detector, stop_s, self._fingerprint(detector, stop_s))

    def neighbours(
        self, detector: str, start_s: float, stop_s: float
    ) -> tuple[float, float | None]:
        """Return the nearest track times before a span (or −∞) and after it (or None)."""
        return self._neutrinos.neighbours(detector, start_s, stop_s)

    def measured_hz(self, detector: str, window_start_s: float) -> float | None:
        """Return the rate in the day before a window, or None if the nominal rate applies."""
        if not self._settings.measure_rates:
            return None
        return self._cached_rate_hz(
            detector, window_start_s, self._fingerprint(detector, window_start_s)
        )

    def longest_gap_s(self, detector: str, rate_hz: float | None) -> float:
        """Return the longest plausible gap between tracks at a rate (None means nominal)."""
        return _IMPLAUSIBLE_GAP / (rate_hz or self._settings.rates_hz[detector])

    def _fingerprint(self, detector: str, stop_s: float) -> tuple[object, ...]:
        """Return a value that changes whenever the tracks of the day before `stop_s` may have."""
        return self._neutrinos.fingerprint(detector, stop_s - RATE_SPAN_S, stop_s)

    def _read_tracks(self, detector: str, stop_s: float, _fingerprint: object) -> list[Neutrino]:
        """Read the tracks of the day before `stop_s`. The fingerprint is only a cache key."""
        tracks = self._neutrinos.between(Sample.TRACKS, REAL, stop_s - RATE_SPAN_S, stop_s)
        return [track for track in tracks if track.detector == detector and track.time_s < stop_s]

    def _measure_rate_hz(self, detector: str, stop_s: float, fingerprint: object) -> float | None:
        """Measure the rate from the tracks of the day before `stop_s`."""
        times_s = [track.time_s for track in self._cached_tracks(detector, stop_s, fingerprint)]
        return measured_hz(times_s, self._settings.rates_hz[detector])
