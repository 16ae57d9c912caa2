"""A thread that repeats one step, and survives whatever the step raises."""

import contextlib
import os
import sqlite3
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from gwnu.model.errors import TransportError
from gwnu.service.clock import Clock
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.engine.state_machine import Engine
from gwnu.service.logs import Redactor, Throttle, log
from gwnu.service.store import Store
from gwnu.settings.daemon import Settings

T = TypeVar("T")

_REPEAT_ERROR_S, _REPEAT_WARNING_S = 600, 3600


@dataclass(frozen=True)
class Context:
    """What all workers share."""

    settings: Settings
    clock: Clock
    store: Store
    engine: Engine
    redact: Redactor
    stopping: threading.Event = field(default_factory=threading.Event)
    workers: list["Worker"] = field(default_factory=list)
    progress: dict[str, SourceProgress] = field(default_factory=dict)  # by source
    warnings: Throttle = field(default_factory=lambda: Throttle(_REPEAT_WARNING_S, most=1000))

    def wake(self, *kinds: str) -> None:
        for worker in self.workers:
            if worker.kind in kinds:
                worker.wake_up.set()


class Worker(threading.Thread):
    kind: str
    longest_step_s = 180.0  # beyond this it counts as stuck
    background = False  # yields the processor to the others
    awaited = True  # at a stop

    def __init__(self, context: Context, label: str) -> None:
        super().__init__(name=f"{self.kind} {label}".strip(), daemon=True)
        self.context, self.label = context, label
        self.wake_up = threading.Event()
        self.error: str | None = None  # its present trouble
        self._stepped, self._retired = time.monotonic(), False
        self._reported = Throttle(_REPEAT_ERROR_S, most=5)

    @property
    def stuck(self) -> bool:
        return not self.is_alive() or time.monotonic() - self._stepped > self.longest_step_s

    @property
    def problem(self) -> str | None:
        return self.error and f"{self.name}: {self.error}"

    def retire(self) -> None:
        """End after the present step, while the daemon goes on."""
        self._retired = True
        self.wake_up.set()

    def step(self) -> float:
        """Do one piece of work, and return how many seconds to rest unless woken."""
        raise NotImplementedError

    def close(self) -> None:
        """Release what the worker holds."""

    def run(self) -> None:
        if self.background and sys.platform == "linux":  # elsewhere it would slow every thread
            with contextlib.suppress(OSError):
                os.nice(5)
        while not (self.context.stopping.is_set() or self._retired):
            try:
                rest_s = self.step()
            except Exception as error:
                self.report(error)
                self.context.stopping.wait(0.5)
                rest_s = 0
            self._stepped = time.monotonic()
            if rest_s > 0:
                self.wake_up.wait(min(rest_s, 10))
                self.wake_up.clear()
        self.close()

    def report(self, error: Exception) -> None:
        """Log each kind of trouble when it begins, and now and then while it lasts."""
        expected = isinstance(error, TransportError | sqlite3.Error)
        text = self.context.redact(error if expected else repr(error))
        text = f"store: {text}" if isinstance(error, sqlite3.Error) else text
        if self._reported.is_due(text):
            log.error("trouble", part=self.name, error=text, exc_info=None if expected else error)
        self.error = text

    def recover(self) -> None:
        if self.error is not None:
            log.info("recovered", part=self.name)
            self.error = None
            self._reported.forget()

    def persist(self, write: Callable[[], T]) -> T:
        """Repeat a write until the store takes it: a full disk delays, and never loses."""
        while True:
            try:
                return write()
            except sqlite3.OperationalError as error:
                self.report(error)
                self._stepped = time.monotonic()
                if self.context.stopping.wait(0.5):
                    raise
