"""Clocks that are passed to the daemon, so that tests and the demo can control the time."""

import time


class Clock:
    """The system's clock."""

    def __init__(self) -> None:
        self._start_s = time.time()
        self._start_monotonic = time.monotonic()

    def now(self) -> float:
        """Return the Unix time in seconds."""
        return time.time()

    def steady(self) -> float:
        """Return the Unix time, ignoring any jump of the system clock since this clock was made."""
        return self._start_s + time.monotonic() - self._start_monotonic


class FastClock(Clock):
    """A simulated clock that starts at Unix time `start_s` and runs at `speed` times real time."""

    def __init__(self, start_s: float, speed: float) -> None:
        self._start_s = start_s
        self._start_monotonic = time.monotonic()
        self._speed = speed

    def now(self) -> float:
        return self.steady()

    def steady(self) -> float:
        return self._start_s + (time.monotonic() - self._start_monotonic) * self._speed

    def stop(self) -> None:
        """Freeze the clock at its current time."""
        self._start_s = self.now()
        self._speed = 0
