"""Takes messages from one source. Each is in the store before the source hears that it is."""

import contextlib
import time

from gwnu.model.sources import HEARTBEAT_TOPIC, FolderSource, KafkaSource, SourceSettings
from gwnu.service.logs import log
from gwnu.service.schedule import Progress
from gwnu.service.workers.base import Context, Worker
from gwnu.service.workers.reading import read_input, reject
from gwnu.transport.base import Delivery
from gwnu.transport.factory import open_source

HEARTBEAT_STALE_S = 30.0
_POLL_S = 0.05
_ASK_BACKLOG_S = 0.25
_NOTE_HEARD_S = 10.0


class Intake(Worker):
    kind = "source"

    def __init__(self, context: Context, settings: SourceSettings) -> None:
        super().__init__(context, settings.name)
        if isinstance(settings, FolderSource):  # there by the time that we say we are ready
            with contextlib.suppress(OSError):  # polling reports it
                settings.path.mkdir(parents=True, exist_ok=True)
        store = context.store
        self._source = open_source(
            settings,
            context.settings.state_dir,
            f"gwnu-{store.site}",
            lambda key: store.db.fact(f"position {key}"),
        )
        context.progress[self.label] = Progress(context.clock.now(), behind=True)
        self.backlog: int | None = None  # None while the source cannot be reached
        self.received = 0
        self._has_heartbeat = (
            isinstance(settings, KafkaSource) and HEARTBEAT_TOPIC in settings.topics
        )
        self._heartbeat = time.monotonic()
        self._asked = 0.0
        self._heard_from_s: float | None = None  # the start of a span not yet noted
        self._just_received = False
        self._unstored: Delivery | None = None  # nothing more is taken until it is stored

    @property
    def heartbeat_age_s(self) -> float | None:
        return time.monotonic() - self._heartbeat if self._has_heartbeat else None

    def step(self) -> float:
        try:
            delivery = self._unstored or self._source.poll(0 if self._just_received else _POLL_S)
            if delivery:
                self._take(delivery)
            drained, self._just_received = self._just_received and not delivery, bool(delivery)
            if drained or time.monotonic() - self._asked > _ASK_BACKLOG_S:
                self._ask_backlog()
        except Exception as error:
            self.backlog = self._heard_from_s = None
            self.fall_behind()
            self.report(error)
            # Drain what has arrived before asking again: other topics may be well.
            self._asked = time.monotonic() + 1
            return 0.5 if self._unstored else _POLL_S
        return 0

    def close(self) -> None:
        self._source.close()

    def _take(self, delivery: Delivery) -> None:
        context = self.context
        if delivery.heartbeat:
            self._heartbeat = time.monotonic()
            self._source.acknowledge(delivery)
            return
        self.fall_behind()
        self._unstored = delivery
        input_id, state = self._store(delivery)
        self._unstored = None
        self.received += 1
        if state == "new":
            self.persist(
                lambda: read_input(context, input_id, self.label, delivery.origin, delivery.data)
            )
        elif not delivery.error:
            (log.debug if state == "read" else log.warning)(
                "duplicate", origin=delivery.origin, of_input=input_id, which_was=state
            )
        self._source.acknowledge(delivery)

    def _store(self, delivery: Delivery) -> tuple[int, str]:
        context, store = self.context, self.context.store
        now_s = max(context.clock.now(), context.clock.steady())
        with store.db.transaction():
            input_id, state = store.inputs.add(self.label, delivery.origin, delivery.data, now_s)
            if delivery.position:
                store.db.set_fact(f"position {delivery.position[0]}", delivery.position[1])
            if delivery.error:
                reject(context, input_id, delivery.origin, delivery.error)
                state = "rejected"
        return input_id, state

    def fall_behind(self) -> None:
        progress = self.context.progress
        progress[self.label] = progress[self.label]._replace(behind=True)

    def _ask_backlog(self) -> None:
        context, asked_s = self.context, self.context.clock.now()
        self.backlog = self._source.backlog()
        self._asked = time.monotonic()
        if self.backlog:
            self.fall_behind()
        else:
            was_behind = context.progress[self.label].behind
            context.progress[self.label] = Progress(asked_s, behind=False)
            if was_behind:
                context.wake("scorer")
        if (self.heartbeat_age_s or 0) > HEARTBEAT_STALE_S:
            self._heard_from_s = None
        elif self._heard_from_s is None or not 0 <= asked_s - self._heard_from_s < _NOTE_HEARD_S:
            context.store.heard.note(
                self.label, min(self._heard_from_s or asked_s, asked_s), asked_s
            )
            self._heard_from_s = asked_s
        self.recover()
