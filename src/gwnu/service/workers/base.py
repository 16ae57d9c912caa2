"""The base class of the daemon's threads, and the context that they share."""

import contextlib
import os
import sqlite3
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from gwnu.model.codes import with_code
from gwnu.model.errors import InputError, TransportError
from gwnu.service.clock import Clock
from gwnu.service.confidential import hide_values
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.engine.state_machine import Engine
from gwnu.service.logs import Redactor, Throttle, log
from gwnu.service.store import Store
from gwnu.settings.daemon import Settings

T = TypeVar("T")

# How often a lasting error or warning is logged again.
_REPEAT_ERROR_S = 600
_REPEAT_WARNING_S = 3600


def error_code(error: Exception) -> str:
    """Return the code under which an exception is reported in logs and health problems."""
    if isinstance(error, InputError | TransportError):
        return error.code
    if isinstance(error, sqlite3.Error):
        return "store-error"
    return "internal-error"


@dataclass(frozen=True)
class Context:
    """The objects that all workers share."""

    settings: Settings
    clock: Clock
    store: Store
    engine: Engine
    redact: Redactor
    stopping: threading.Event = field(default_factory=threading.Event)
    # These are held while a significant event is scored, and while any other is.
    urgent_scoring: threading.Lock = field(default_factory=threading.Lock)
    other_scoring: threading.Lock = field(default_factory=threading.Lock)
    workers: list["Worker"] = field(default_factory=list)
    progress: dict[str, SourceProgress] = field(default_factory=dict)  # by source name
    problems_since_s: dict[str, float] = field(default_factory=dict)  # see health/problems.py
    warning_throttle: Throttle = field(
        default_factory=lambda: Throttle(_REPEAT_WARNING_S, max_texts=1000)
    )

    def wake(self, *kinds: str) -> None:
        """Wake the workers of these kinds, because there may be new work for them."""
        for worker in self.workers:
            if worker.kind in kinds:
                worker.wake_up.set()


class Worker(threading.Thread):
    """A thread that calls `step` until the daemon stops, and reports any exception it raises.

    Its name is its `kind` followed by its `label`, as in "sink webhook".
    """

    kind: str
    longest_step_s = 180.0  # a worker whose step takes longer counts as stuck
    background = False  # whether it runs at a lower CPU priority
    wait_at_shutdown = True  # whether a shutdown waits for its current step

    def __init__(self, context: Context, label: str) -> None:
        super().__init__(name=f"{self.kind} {label}".strip(), daemon=True)
        self.context = context
        self.label = label
        self.wake_up = threading.Event()
        self.error: str | None = None  # the current error's text, or None if all is well
        self._error_code = ""
        self._last_step = time.monotonic()
        self._retired = False
        self._error_throttle = Throttle(_REPEAT_ERROR_S, max_texts=5)

    @property
    def stuck(self) -> bool:
        """Whether the thread has died, or its current step is taking too long."""
        return not self.is_alive() or time.monotonic() - self._last_step > self.longest_step_s

    @property
    def problem(self) -> str | None:
        """The current error as a health problem, with the worker's name and a code, or None."""
        error = self.error  # read once, because the worker's thread may clear it
        return with_code(f"{self.name}: {error}", self._error_code) if error else None

    def retire(self) -> None:
        """End this worker after its current step, while the daemon keeps running."""
        self._retired = True
        self.wake_up.set()

    def step(self) -> float:
        """Do one piece of work, and return the seconds to sleep unless woken (10 at most)."""
        raise NotImplementedError

    def close(self) -> None:
        """Release what the worker holds."""

    def run(self) -> None:
        """Repeat `step` until the daemon stops or this worker is retired, then close it."""
        # Only on Linux does `nice` apply to one thread, and not to the whole process.
        if self.background and sys.platform == "linux":
            with contextlib.suppress(OSError):
                os.nice(5)
        while not (self.context.stopping.is_set() or self._retired):
            try:
                sleep_s = self.step()
            except Exception as error:
                self.report_error(error)
                self.context.stopping.wait(0.5)
                sleep_s = 0
            self._last_step = time.monotonic()
            if sleep_s > 0:
                self.wake_up.wait(min(sleep_s, 10))
                self.wake_up.clear()
        self.close()

    def report_error(self, error: Exception) -> None:
        """Record an error as current. Log it when it begins, and now and then while it lasts."""
        expected = isinstance(error, TransportError | sqlite3.Error)
        text = self.context.redact(error if expected else repr(error))
        if not expected:  # It may quote a neutrino, and also goes to /readyz and to systemd.
            text = hide_values(text)
        if isinstance(error, sqlite3.Error):
            text = f"store: {text}"
        code = error_code(error)
        if self._error_throttle.is_due(text):
            traceback = None if expected else error
            log.error("trouble", part=self.name, error=text, code=code, exc_info=traceback)
        self._error_code = code
        self.error = text

    def clear_error(self) -> None:
        """Clear the current error, if there is one, and log the recovery."""
        if self.error is not None:
            log.info("recovered", part=self.name)
            self.error = None
            self._error_throttle.reset()

    def retry_write(self, write: Callable[[], T]) -> T:
        """Call `write` until the store accepts it, so that a full disk delays but loses nothing.

        If the daemon is stopping, give up and raise the store's error.
        """
        while True:
            try:
                return write()
            except sqlite3.OperationalError as error:
                self.report_error(error)
                self._last_step = time.monotonic()
                if self.context.stopping.wait(0.5):
                    raise
