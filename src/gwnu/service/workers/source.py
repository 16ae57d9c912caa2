"""Takes messages from one source. Each is in the store before the source hears that it is."""

import contextlib
import time

from gwnu.model.events import Sample
from gwnu.model.topics import GW_TOPIC, HEARTBEAT_TOPICS, Feed
from gwnu.observation.stream_livetime import unavailable_feeds
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker
from gwnu.service.workers.reading import read_input, reject
from gwnu.settings.sources import FolderSource, SourceSettings
from gwnu.transport.base import Delivery, SourceStatus
from gwnu.transport.factory import open_source

HEARTBEAT_STALE_S = 30.0
_POLL_S = 0.05
_SEE_IF_DUE_S = 0.1
_SURVEY_AGAIN_S = 1.0  # after a failure, or while a final is overdue
_NOTE_HEARD_S = 10.0


class SourceWorker(Worker):
    kind = "source"

    def __init__(self, context: Context, settings: SourceSettings) -> None:
        super().__init__(context, settings.name)
        if isinstance(settings, FolderSource):  # there by the time that we say we are ready
            with contextlib.suppress(OSError):  # polling reports it
                settings.path.mkdir(parents=True, exist_ok=True)
        store = context.store
        self.settings = settings
        self._source = open_source(
            settings, context.settings.state_dir, f"gwnu-{store.site_id}", store.db.fact
        )
        for doubt in context.settings.warnings_about(settings):
            log.warning("settings", source=self.label, warning=doubt)
        context.progress[self.label] = SourceProgress(context.clock.now(), behind=True)
        self.backlog: int | None = None  # None while the source cannot be reached
        self.status = SourceStatus(0)  # the last that succeeded
        self.unavailable: set[Feed] = set()
        self.received = 0
        self._awaited = any(self.label in context.settings.sources_of(each) for each in Sample)
        self._heartbeat = time.monotonic()
        self._asked = self._saw_if_due = 0.0
        self._heard_from_s: dict[str, float] = {}  # by detector: the start of a span not yet noted
        self._just_received = False
        self._unstored: Delivery | None = None  # nothing more is taken until it is stored

    @property
    def heartbeat_age_s(self) -> float | None:
        expected = set(HEARTBEAT_TOPICS).intersection(self.settings.topics) - self.status.refused
        expected -= self.settings.optional - self.status.topics
        return time.monotonic() - self._heartbeat if expected else None

    @property
    def is_silent(self) -> bool:
        return (self.heartbeat_age_s or 0) > HEARTBEAT_STALE_S

    @property
    def lacks_gw_topic(self) -> bool:
        """Whether the broker answers, but refuses the topic of GW alerts or does not know it."""
        connected = self.backlog is not None
        return connected and GW_TOPIC in self.settings.topics and GW_TOPIC not in self.status.topics

    @property
    def gws_come_elsewhere(self) -> bool:
        return any(
            isinstance(other, SourceWorker)
            and other is not self
            and other.backlog is not None
            and GW_TOPIC in other.status.topics
            and not (other.is_silent or other.label in self.context.settings.test_sources)
            for other in self.context.workers
        )

    @property
    def is_redundant(self) -> bool:
        """It brings only LVK's alerts, and another source is bringing them."""
        brings = set(self.settings.topics).difference(HEARTBEAT_TOPICS)
        return brings == {GW_TOPIC} and self.gws_come_elsewhere

    def step(self) -> float:
        try:
            delivery = self._unstored or self._source.poll(0 if self._just_received else _POLL_S)
            if delivery:
                self._take(delivery)
            self._just_received = bool(delivery)
            if self._wants_survey():
                self._take_survey()
        except Exception as error:
            self.backlog, self._heard_from_s = None, {}
            self._set_behind(not self.is_redundant, reachable=False)
            self.report(error)
            self._asked = time.monotonic()  # first drain what has arrived: other topics may be well
            return 0.5 if self._unstored else _POLL_S
        return 0

    def close(self) -> None:
        self._source.close()

    def mark_behind(self) -> None:
        self._set_behind(True, reachable=not self.stuck)

    def skip_if_redundant(self) -> None:
        """Lets finals go on without this source, if it is spare and has not answered."""
        if self.backlog is None and self.is_redundant:
            self._set_behind(False)

    def _take(self, delivery: Delivery) -> None:
        context = self.context
        if delivery.heartbeat:
            self._heartbeat = time.monotonic()
            self._source.acknowledge(delivery)
            return
        self.mark_behind()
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
            for key, value in delivery.facts.items():
                store.db.set_fact(key, value)
            if delivery.error:
                reject(context, input_id, delivery.origin, delivery.error)
                state = "rejected"
        return input_id, state

    def _set_behind(
        self, behind: bool, caught_up_s: float | None = None, *, reachable: bool = True
    ) -> None:
        progress = self.context.progress
        before = progress[self.label]
        progress[self.label] = SourceProgress(
            before.caught_up_s if caught_up_s is None else caught_up_s, behind, reachable
        )
        if not behind and (before.behind or caught_up_s is not None):
            self.context.wake("scorer")

    def _wants_survey(self) -> bool:
        """Each costs the broker a request, so they are rare unless a final waits for one."""
        context, now = self.context, time.monotonic()
        if self.backlog is None:
            return now - self._asked > _SURVEY_AGAIN_S
        if self._source.needs_status():
            return True
        if self._just_received:
            return False
        if context.progress[self.label].behind:
            if not self._source.seems_drained():
                return False
            if self.backlog:
                return True
            self._set_behind(False)
        if not self._awaited or now - self._saw_if_due < _SEE_IF_DUE_S:
            return False
        self._saw_if_due, due_s = now, context.engine.next_due_s()
        if due_s is None or due_s > context.clock.now():
            return False
        # A search that waits for another source hides those that fall due after it.
        return (
            context.progress[self.label].caught_up_s < due_s or now - self._asked > _SURVEY_AGAIN_S
        )

    def _take_survey(self) -> None:
        context, asked_s = self.context, self.context.clock.now()
        before, survey = self.status, self._source.fetch_status()
        self._asked = time.monotonic()
        for text in survey.warnings:
            log.warning("source", source=self.label, warning=text)
        self.status = survey
        if survey.facts != before.facts:
            with context.store.db.transaction():
                for key, value in survey.facts.items():
                    context.store.db.set_fact(key, value)
        self._note_heard(asked_s)  # before any final can go out on this survey
        self.backlog = survey.backlog
        self._set_behind(bool(survey.backlog), None if survey.backlog else asked_s)
        for other in context.workers:  # one that cannot be reached spends seconds finding out
            if isinstance(other, SourceWorker):
                other.skip_if_redundant()
        self.recover()

    def _note_heard(self, asked_s: float) -> None:
        heard = self.context.store.uptime
        self.unavailable = unavailable_feeds(
            self.context.settings, self.settings, self.status.topics
        )
        heard.record_unavailable(self.label, self.unavailable)
        for detector in self.context.settings.detectors_of(Sample.ALERTS):
            from_s = self._heard_from_s.get(detector)
            if self.is_silent or Feed(Sample.ALERTS, detector) in self.unavailable:
                self._heard_from_s.pop(detector, None)
            elif from_s is None or not 0 <= asked_s - from_s < _NOTE_HEARD_S:
                heard.record_uptime(self.label, detector, min(from_s or asked_s, asked_s), asked_s)
                self._heard_from_s[detector] = asked_s
