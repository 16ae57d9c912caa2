"""Delivers the outbox to one sink, at least once. `service/delivery/dispatch.py` says in which order."""

import json
import time
from collections.abc import Sequence

from gwnu.io.notices.notice import MAP_FIELD, without_map, write_notice
from gwnu.model.errors import TransportError
from gwnu.service.delivery.dispatch import Attempt, Dispatcher
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker
from gwnu.settings.sinks import SinkSettings
from gwnu.transport.factory import open_sink

_IDLE_S = 1.0  # `gwnu store resend` cannot ring our bell


class SinkWorker(Worker):
    kind = "sink"

    def __init__(
        self, context: Context, settings: SinkSettings, after: Sequence[Worker] = ()
    ) -> None:
        """It sends nothing until those that it comes `after` have ended."""
        super().__init__(context, settings.name)
        self.settings, self._after = settings, after
        self._sink = open_sink(settings)
        self._dispatch = Dispatcher(context.store, settings.name, context.redact)
        self.sent = 0

    def step(self) -> float:
        if any(worker.is_alive() for worker in self._after):
            return 0.05
        self._after = ()
        attempt = self._dispatch.next(time.monotonic())
        if isinstance(attempt, Attempt):
            self._send(attempt)
            return 0
        if attempt is None:
            self.recover()  # what failed has been discarded or moved
        return min(attempt or _IDLE_S, _IDLE_S)

    def close(self) -> None:
        self._sink.close()

    def _send(self, attempt: Attempt) -> None:
        context, dispatch = self.context, self._dispatch
        if (body := context.store.outbox.body(attempt.number)) is None:
            return
        context.store.restore_detector.record_notice(attempt.number)
        if not self.settings.skymap and MAP_FIELD in (notice := json.loads(body)):
            body = write_notice(without_map(notice))
        try:
            self._sink.send(body, context.store.outbox.previous(attempt.number, self.label))
        except TransportError as error:
            failure = error
            if self.persist(lambda: dispatch.failed(attempt, failure, time.monotonic())):
                log.error("parked", notice=attempt.id, sink=self.label, error=str(error))
            else:
                self.report(error)
            return
        self.persist(lambda: dispatch.delivered(attempt, context.clock.now()))
        self.sent += 1
        log.debug("delivered", notice=attempt.id, sink=self.label)
        self.recover()
