"""The worker that reads one source. It stores each message before it acknowledges it."""

import contextlib
import time

from gwnu.model.codes import code_of
from gwnu.model.events import Sample
from gwnu.model.topics import GW_TOPIC, HEARTBEAT_TOPICS, Feed
from gwnu.service.engine.feeds import unavailable_feeds
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker
from gwnu.service.workers.reading import read_input, reject
from gwnu.settings.sources import FolderSource, SourceSettings
from gwnu.transport.base import Delivery, SourceStatus
from gwnu.transport.factory import open_source

HEARTBEAT_STALE_S = 30.0  # a source is silent after this long without an expected heartbeat
_POLL_S = 0.05  # how long one poll waits for a message
_CHECK_DUE_EVERY_S = 0.1  # how often to ask the engine whether a final result is due
_STATUS_RETRY_S = 1.0  # between status requests after a failure, or while a final result is overdue
_RECORD_UPTIME_EVERY_S = 10.0


class SourceWorker(Worker):
    """The worker for one source.

    Besides storing and parsing messages, it keeps the source's entry in `context.progress` up to
    date. The engine makes a result final only after its sources have caught up, or have timed out.
    """

    kind = "source"

    def __init__(self, context: Context, settings: SourceSettings) -> None:
        super().__init__(context, settings.name)
        if isinstance(settings, FolderSource):  # the folder must exist before the daemon is ready
            with contextlib.suppress(OSError):  # the first poll reports any failure
                settings.path.mkdir(parents=True, exist_ok=True)
        store = context.store
        self.settings = settings
        self._source = open_source(
            settings, context.settings.state_dir, f"gwnu-{store.site_id}", store.db.fact
        )
        for warning in context.settings.warnings_about(settings):
            log.warning("settings", source=self.label, warning=warning)
        context.progress[self.label] = SourceProgress(context.clock.now(), behind=True)
        self.backlog: int | None = None  # unread messages, or None while disconnected
        self.status = SourceStatus(0)  # from the latest successful request
        self.unavailable: set[Feed] = set()  # each a detector's sample whose topic is not read
        self.received = 0  # messages since this worker started, not counting heartbeats
        self._finals_wait_for_it = any(
            self.label in context.settings.sources_of(sample) for sample in Sample
        )
        self._last_heartbeat = time.monotonic()
        self._last_status_request = self._last_due_check = 0.0
        # For each detector, the start of the uptime that is not yet in the store.
        self._uptime_from_s: dict[str, float] = {}
        self._just_received = False
        self._unstored: Delivery | None = None  # polling pauses until this is stored

    @property
    def heartbeat_age_s(self) -> float | None:
        """Seconds since the last heartbeat, or None if this source should bring none."""
        expected = set(HEARTBEAT_TOPICS).intersection(self.settings.topics) - self.status.refused
        expected -= self.settings.optional - self.status.topics
        return time.monotonic() - self._last_heartbeat if expected else None

    @property
    def is_silent(self) -> bool:
        """Whether an expected heartbeat is overdue."""
        return (self.heartbeat_age_s or 0) > HEARTBEAT_STALE_S

    @property
    def lacks_gw_topic(self) -> bool:
        """Whether the broker answers, but refuses the topic of GW alerts or does not know it."""
        connected = self.backlog is not None
        return connected and GW_TOPIC in self.settings.topics and GW_TOPIC not in self.status.topics

    @property
    def has_other_gw_source(self) -> bool:
        """Whether another source, not down, silent or a test source, reads the GW alerts."""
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
        """Whether this source carries only GW alerts, which another source is also delivering."""
        topics = set(self.settings.topics).difference(HEARTBEAT_TOPICS)
        return topics == {GW_TOPIC} and self.has_other_gw_source

    def step(self) -> float:
        """Process at most one message, and refresh the source's status if that is needed."""
        try:
            delivery = self._unstored or self._source.poll(0 if self._just_received else _POLL_S)
            if delivery:
                self._process(delivery)
            self._just_received = bool(delivery)
            if self._needs_status():
                self._update_status()
        except Exception as error:
            self.backlog = None
            self._uptime_from_s = {}
            self._set_behind(not self.is_redundant, reachable=False)
            self.report_error(error)
            # Delay the next status request, so that topics that still work are drained first.
            self._last_status_request = time.monotonic()
            return 0.5 if self._unstored else _POLL_S
        return 0

    def close(self) -> None:
        self._source.close()

    def mark_behind(self) -> None:
        """Record that the source is behind, and also unreachable if this worker is stuck."""
        self._set_behind(True, reachable=not self.stuck)

    def skip_if_redundant(self) -> None:
        """Let final results go out without this source, if it is disconnected and redundant."""
        if self.backlog is None and self.is_redundant:
            self._set_behind(False)

    def _process(self, delivery: Delivery) -> None:
        """Store a message, parse it unless it is a duplicate, and then acknowledge it."""
        context = self.context
        if delivery.heartbeat:
            self._last_heartbeat = time.monotonic()
            self._source.acknowledge(delivery)
            return
        self.mark_behind()
        self._unstored = delivery
        input_id, state = self._store(delivery)
        self._unstored = None
        self.received += 1
        if state == "new":
            self.retry_write(
                lambda: read_input(context, input_id, self.label, delivery.origin, delivery.data)
            )
        elif not delivery.error:
            write_log = log.debug if state == "read" else log.warning
            write_log("duplicate", origin=delivery.origin, of_input=input_id, which_was=state)
        self._source.acknowledge(delivery)

    def _store(self, delivery: Delivery) -> tuple[int, str]:
        """Store a message together with the source's read position, in one transaction.

        Return the input's id and state. The state is "new" unless it is a duplicate or is rejected.
        """
        context, store = self.context, self.context.store
        now_s = max(context.clock.now(), context.clock.steady())
        with store.db.transaction():
            input_id, state = store.inputs.add(self.label, delivery.origin, delivery.data, now_s)
            for key, value in delivery.facts.items():
                store.db.set_fact(key, value)
            if delivery.error:
                code = code_of(delivery.error) or "input-unreadable"
                reject(context, input_id, delivery.origin, delivery.error, code)
                state = "rejected"
        return input_id, state

    def _set_behind(
        self, behind: bool, caught_up_s: float | None = None, *, reachable: bool = True
    ) -> None:
        """Update the source's progress, and wake the scorers if it has caught up.

        `caught_up_s` is a time at which the source had no backlog. None keeps the previous time.
        """
        progress = self.context.progress
        previous = progress[self.label]
        progress[self.label] = SourceProgress(
            previous.caught_up_s if caught_up_s is None else caught_up_s, behind, reachable
        )
        if not behind and (previous.behind or caught_up_s is not None):
            self.context.wake("scorer")

    def _needs_status(self) -> bool:
        """Return whether to request the source's status now.

        Each request loads the broker, so they are rare unless a final result is waiting for one.
        This also clears the "behind" flag of a source that is drained.
        """
        context = self.context
        now = time.monotonic()
        if self.backlog is None:
            return now - self._last_status_request > _STATUS_RETRY_S
        if self._source.needs_status():
            return True
        if self._just_received:
            return False
        if context.progress[self.label].behind:
            if not self._source.seems_drained():
                return False
            # This comes first, since a request may wait behind the broker's long poll.
            self._set_behind(False)
            if self.backlog:
                return True
        if not self._finals_wait_for_it or now - self._last_due_check < _CHECK_DUE_EVERY_S:
            return False
        self._last_due_check = now
        due_s = context.engine.next_due_s()
        if due_s is None or due_s > context.clock.now():
            return False
        # `due_s` is only the earliest due time. While that search waits for another source,
        # later searches fall due unseen, so keep requesting the status at intervals.
        return (
            context.progress[self.label].caught_up_s < due_s
            or now - self._last_status_request > _STATUS_RETRY_S
        )

    def _update_status(self) -> None:
        """Request the source's status, and update its backlog, uptime and progress from it."""
        context = self.context
        requested_s = context.clock.now()
        previous = self.status
        status = self._source.fetch_status()
        self._last_status_request = time.monotonic()
        for text in status.warnings:
            log.warning("source", source=self.label, warning=text)
        self.status = status
        if status.facts != previous.facts:
            with context.store.db.transaction():
                for key, value in status.facts.items():
                    context.store.db.set_fact(key, value)
        # Record the uptime first, because the new progress may release a final result.
        self._record_uptime(requested_s)
        self.backlog = status.backlog
        self._set_behind(bool(status.backlog), None if status.backlog else requested_s)
        # An unreachable source blocks for seconds on each request, so this thread updates it.
        for other in context.workers:
            if isinstance(other, SourceWorker):
                other.skip_if_redundant()
        self.clear_error()

    def _record_uptime(self, requested_s: float) -> None:
        """Store which feeds are unavailable, and extend the uptime of the public alert feeds.

        A feed is one detector's neutrinos of one sample. No uptime is added for a feed that is
        unavailable, or while the source is silent.
        """
        uptime = self.context.store.uptime
        self.unavailable = unavailable_feeds(
            self.context.settings, self.settings, self.status.topics
        )
        uptime.record_unavailable(self.label, self.unavailable)
        for detector in self.context.settings.detectors_of(Sample.ALERTS):
            from_s = self._uptime_from_s.get(detector)
            if self.is_silent or Feed(Sample.ALERTS, detector) in self.unavailable:
                self._uptime_from_s.pop(detector, None)
            elif from_s is None or not 0 <= requested_s - from_s < _RECORD_UPTIME_EVERY_S:
                uptime.record_uptime(
                    self.label, detector, min(from_s or requested_s, requested_s), requested_s
                )
                self._uptime_from_s[detector] = requested_s
