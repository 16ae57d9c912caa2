"""What the stored tracks show of each stream. It is asked often, so answers are kept."""

import functools

from gwnu.model.events import Neutrino, Sample
from gwnu.observation.rates import SPAN_S, measured_hz
from gwnu.service.store import Store
from gwnu.service.store.neutrinos import REAL
from gwnu.settings.search import SearchSettings

_IMPLAUSIBLE_GAP = 6.5  # expected neutrinos: one gap in 700 is longer


class StoredTrackHistory:
    def __init__(self, store: Store, settings: SearchSettings) -> None:
        self._neutrinos, self._settings = store.neutrinos, settings
        self._tracks = functools.lru_cache(maxsize=8)(self._read)
        self._rates = functools.lru_cache(maxsize=256)(self._measure)

    def day_before(self, detector: str, stop_s: float) -> list[Neutrino]:
        return self._tracks(detector, stop_s, self._state(detector, stop_s))

    def neighbours(
        self, detector: str, start_s: float, stop_s: float
    ) -> tuple[float, float | None]:
        return self._neutrinos.neighbours(detector, start_s, stop_s)

    def measured_hz(self, detector: str, window_start_s: float) -> float | None:
        if not self._settings.measure_rates:
            return None
        return self._rates(detector, window_start_s, self._state(detector, window_start_s))

    def longest_gap_s(self, detector: str, rate_hz: float | None) -> float:
        """The longest plausible silence at this rate, or else at the set one."""
        return _IMPLAUSIBLE_GAP / (rate_hz or self._settings.rates_hz[detector])

    def _state(self, detector: str, stop_s: float) -> tuple[object, ...]:
        return self._neutrinos.state(detector, stop_s - SPAN_S, stop_s)

    def _read(self, detector: str, stop_s: float, _state: object) -> list[Neutrino]:
        tracks = self._neutrinos.between(Sample.TRACKS, REAL, stop_s - SPAN_S, stop_s)
        return [each for each in tracks if each.detector == detector and each.time_s < stop_s]

    def _measure(self, detector: str, stop_s: float, state: object) -> float | None:
        times_s = [each.time_s for each in self._tracks(detector, stop_s, state)]
        return measured_hz(times_s, self._settings.rates_hz[detector])
