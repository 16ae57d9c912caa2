"""Starts the workers, watches over them, and stops them."""

import fcntl
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from gwnu.model.errors import InputError, TransportError
from gwnu.model.times import DAY_S
from gwnu.search.search import Search
from gwnu.service import systemd
from gwnu.service.clock import Clock
from gwnu.service.engine.state_machine import Engine
from gwnu.service.health.summary import Health, check_health
from gwnu.service.logs import Redactor, log
from gwnu.service.reloading import log_renamed, use_settings
from gwnu.service.status.server import serving
from gwnu.service.store import RETRY_ASKED, Store
from gwnu.service.store.pruning import prune
from gwnu.service.workers.base import Context, Worker
from gwnu.service.workers.calibrator import CalibrationWorker
from gwnu.service.workers.reading import read_unprocessed_inputs
from gwnu.service.workers.scoring import ScoringWorker, TrialsWorker
from gwnu.service.workers.sink import SinkWorker
from gwnu.service.workers.source import SourceWorker
from gwnu.settings.daemon import Settings
from gwnu.version import VERSION

_STOP_S = 5.0  # whatever is unfinished by then is in the store, and is taken up at the next start
_IDLE_STOP_S = 0.2
_PRUNE_EVERY_S = 3600.0


def lock_state(state_dir: Path, stack: ExitStack) -> None:
    """The kernel drops the lock when the process ends, however it ends."""
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = stack.enter_context((state_dir / "lock").open("a"))
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{state_dir}: another gwnu is running on this state folder") from None
    except OSError as error:
        raise InputError(f"{state_dir}: cannot be the state folder: {error.strerror}") from None


class Daemon:
    """Runs from `with` to its end. The search should be warmed up, and the state folder locked."""

    def __init__(
        self, settings: Settings, search: Search, clock: Clock, redact: Redactor | None = None
    ) -> None:
        self._started_s, self._search, self._in_force = clock.now(), search, settings
        self.store = Store(settings.state_dir)
        engine = Engine(self.store, settings)
        self.context = Context(settings, clock, self.store, engine, redact or Redactor(settings))
        self.url: str | None = None
        self._stack = ExitStack()

    def health(self) -> Health:
        return check_health(self.context, self._search, self._started_s)

    def stuck(self) -> list[str]:
        """It takes no lock, since one that is stuck may hold the store's."""
        return [worker.name for worker in self.context.workers if worker.stuck]

    def reload(self, load: Callable[[], Settings]) -> None:
        try:
            self._in_force = use_settings(self.context, self._in_force, load())
        except Exception as error:  # whatever is wrong with them, the old settings work
            cause = error if isinstance(error, InputError | TransportError) else repr(error)
            log.error("not reloaded", error=str(cause), outcome="the old settings stay in use")

    def __enter__(self) -> Self:
        context, settings = self.context, self.context.settings
        with ExitStack() as stack:
            # First, since a Kafka sink fetches a token as soon as it is made.
            self.url = stack.enter_context(serving(settings.status, self.store, self.health))
            workers = self._make_workers()
            restored, renamed = context.engine.resume(self._started_s)
            self._stack = stack.pop_all()
        if restored:
            log.warning("restored", note="notices may have gone out that this store does not know")
        log_renamed(renamed)
        read_unprocessed_inputs(context)
        for worker in workers:
            worker.start()
        context.workers.extend(workers)
        log.info(
            "ready",
            version=VERSION,
            sources=" ".join(source.name for source in settings.sources),
            sinks=" ".join(sink.name for sink in settings.sinks),
            samples=" ".join(settings.active_samples),
            state_dir=os.fspath(settings.state_dir),
            status=self.url,
        )
        systemd.notify("READY=1")
        return self

    def __exit__(self, *_: object) -> None:
        systemd.notify("STOPPING=1")
        context, deadline = self.context, time.monotonic() + _STOP_S
        context.stopping.set()
        for worker in context.workers:
            worker.wake_up.set()
        for worker in context.workers:
            worker.join(max(deadline - time.monotonic(), 0) if worker.awaited else _IDLE_STOP_S)
        self._stack.close()
        unfinished = [worker.name for worker in context.workers if worker.is_alive()]
        if not unfinished:
            self.store.db.close()
        log.info("stopped", unfinished=", ".join(unfinished) or None)

    def _make_workers(self) -> list[Worker]:
        context, settings = self.context, self.context.settings
        tails = TrialsWorker(context)
        # Sources first: they log in only once started, so a fault in one costs no token.
        workers = [
            *(SourceWorker(context, source) for source in settings.sources),
            *(
                ScoringWorker(context, self._search, tails, urgent=urgent)
                for urgent in (True, False)
            ),
            tails,
            *(SinkWorker(context, sink) for sink in settings.sinks),
            CalibrationWorker(context, self._search),
            _Watchdog(context, self),
        ]
        if settings.gracedb:
            from gwnu.service.workers.gracedb import GraceDbWorker  # slow to import

            workers.append(GraceDbWorker(context, settings.gracedb))
        return workers


class _Watchdog(Worker):
    """Feeds the watchdog while all workers make progress, logs alarms, and prunes the store."""

    kind = "keeper"

    def __init__(self, context: Context, daemon: Daemon) -> None:
        super().__init__(context, "")
        self._daemon, self._pruned_s = daemon, 0.0
        self._problems: list[str] = []
        self._settled = False

    def step(self) -> float:
        if not self._settled:  # give the sources a moment to connect
            self._settled = True
            return 1
        context, health = self.context, self._daemon.health()
        if health.alive:
            systemd.notify(f"WATCHDOG=1\nSTATUS={'; '.join(health.problems) or 'listening'}")
        for worker in context.workers:
            if isinstance(worker, SourceWorker) and worker.stuck:
                worker.mark_behind()  # so that finals stop waiting for it
        # Workers log their own errors, whose wording varies from try to try.
        logged = {worker.problem for worker in context.workers}
        alarms = [problem for problem in health.problems if problem not in logged]
        for problem in set(alarms) - set(self._problems):
            log.warning("alarm", problem=problem)
        for problem in set(self._problems) - set(alarms):
            log.info("alarm over", problem=problem)
        self._problems = alarms
        if context.store.db.fact(RETRY_ASKED):
            log.info("retrying", count=context.engine.retry(context.clock.now()))
            read_unprocessed_inputs(context)
            context.store.db.set_fact(RETRY_ASKED, False)
        # A clock that has leapt ahead must not age everything at once.
        now_s = min(context.clock.now(), context.clock.steady())
        if now_s - self._pruned_s > _PRUNE_EVERY_S:
            engine = context.settings.engine
            before_s = (now_s - days * DAY_S for days in (engine.keep_days, engine.keep_tests_days))
            log.debug("pruned", rows=prune(context.store.db, *before_s))
            self._pruned_s = now_s
        self.recover()
        return 1
