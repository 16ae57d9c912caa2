"""Delivers the outbox to one sink: at least once, and in order within each event."""

import random
import time

from gwnu.model.sinks import SinkSettings
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker
from gwnu.transport.errors import TransportError
from gwnu.transport.factory import open_sink

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 60.0
_LONGEST_RETRY_AFTER_S = 3600.0
_IDLE_S = 1.0  # `gwnu store resend` cannot ring our bell


class Courier(Worker):
    kind = "sink"

    def __init__(self, context: Context, settings: SinkSettings) -> None:
        super().__init__(context, settings.name)
        self._sink = open_sink(settings)
        self.sent = 0
        self._failures, self._not_before = 0, 0.0

    def step(self) -> float:
        if (wait_s := self._not_before - time.monotonic()) > 0:
            return wait_s
        outbox = self.context.store.outbox
        # Every second retry goes to another event, lest one hopeless notice block them all.
        turn = self._failures // 2 if self._failures % 2 == 0 else 0
        if not (heads := outbox.heads(self.label, turn + 1)):
            return _IDLE_S
        others = len(heads) - 1
        number, notice_id, body = heads[1 + (turn - 1) % others if turn and others else 0]
        try:
            self._sink.send(body)
        except TransportError as error:
            if not error.permanent:
                self._back_off(error)
                return 0
            cause = self.context.redact(error)
            self.persist(lambda: outbox.mark(number, self.label, "parked", cause))
            log.error("parked", notice=notice_id, sink=self.label, error=cause)
        else:
            self.persist(lambda: outbox.mark(number, self.label, "sent"))
            self.sent += 1
            log.debug("delivered", notice=notice_id, sink=self.label)
        self._failures = 0
        self.recover()
        return 0

    def close(self) -> None:
        self._sink.close()

    def _back_off(self, error: TransportError) -> None:
        self.report(error)
        wait_s = min(_FIRST_WAIT_S * 2 ** min(self._failures, 10), _LONGEST_WAIT_S)
        asked_s = min(error.retry_after_s or 0, _LONGEST_RETRY_AFTER_S)
        self._not_before = time.monotonic() + max(wait_s * random.uniform(0.8, 1), asked_s)
        self._failures += 1
