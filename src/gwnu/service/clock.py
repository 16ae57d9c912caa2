"""The time, as an argument, so that tests and the demo can set it."""

import time


class Clock:
    """The system's clock."""

    def __init__(self) -> None:
        self._start_s, self._started = time.time(), time.monotonic()

    def now(self) -> float:
        return time.time()

    def steady(self) -> float:
        """As `now`, but deaf to any step that the clock has taken since we started."""
        return self._start_s + time.monotonic() - self._started


class FastClock(Clock):
    def __init__(self, start_s: float, speed: float) -> None:
        self._start_s, self._started, self._speed = start_s, time.monotonic(), speed

    def now(self) -> float:
        return self.steady()

    def steady(self) -> float:
        return self._start_s + (time.monotonic() - self._started) * self._speed

    def stop(self) -> None:
        self._start_s, self._speed = self.now(), 0
