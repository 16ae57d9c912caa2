"""Kafka topics as a source: GCN's, SCiMMA's or your own."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from confluent_kafka import OFFSET_END, KafkaError

from gwnu.model.codes import without_code
from gwnu.model.errors import CheckWarning, TransportError
from gwnu.settings.sources import TEST_MARK, ScimmaSource, TopicSource
from gwnu.transport.base import Delivery, SourceStatus
from gwnu.transport.kafka.assignment import AssigningConsumer
from gwnu.transport.kafka.audit import CheckpointAudit, Partition
from gwnu.transport.kafka.commits import OffsetCommitter
from gwnu.transport.kafka.cursor import Cursor
from gwnu.transport.kafka.topics import MissingTopics

# The age at which a status counts as old. A request to the broker waits behind the open fetch for
# up to half a second, and no message is read meanwhile. So requests are rare, and those that no
# final result needs are made one at a time, between polls.
_STATUS_EVERY_S = 10.0
_IDLE_AUDIT_EVERY_S = 60.0  # while messages arrive, checkpoints are audited every _STATUS_EVERY_S
# The end of a partition, and an offset that the partition does not hold.
_POSITION_EVENTS = (KafkaError._PARTITION_EOF, KafkaError._AUTO_OFFSET_RESET)


class KafkaReader(AssigningConsumer):
    """A source that reads every partition of its topics.

    It resumes from the positions in the store, or else from the start. Offsets are committed for
    tools that monitor consumer lag, but are never read: they may be ahead of a restored store.
    """

    def __init__(self, settings: TopicSource, group_id: str, fact: Callable[[str], Any]) -> None:
        self._is_scimma = isinstance(settings, ScimmaSource)
        if isinstance(settings, ScimmaSource):  # SCiMMA's own client names its groups in this way.
            group_id = f"{settings.username.get_secret_value()}-{group_id}"
        defaults = {
            "group.id": settings.group_id or group_id,
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "auto.offset.reset": "error",  # The cursor must learn that its offset is gone.
            "enable.partition.eof": True,
            "fetch.queue.backoff.ms": 20,
            "queued.max.messages.kbytes": 16_384,
            "fetch.max.bytes": 8 * 2**20,
            "receive.message.max.bytes": 2**30,  # Some brokers ignore fetch.max.bytes.
        }
        super().__init__(settings, defaults, fact)
        self._optional = settings.optional
        self._committer = OffsetCommitter(self._config)
        self._audit = CheckpointAudit(self._offsets_at)
        self._audit_time = time.monotonic()  # when the last audit began
        self._audit_steps: Iterator[None] = iter(())

    def poll(self, timeout_s: float) -> Delivery | None:
        """Return the next message or heartbeat, or None. An idle poll may do some maintenance."""
        message = self._client.poll(timeout_s)
        if message is None:
            if timeout_s and not self.needs_status():
                self._do_maintenance()
            return None
        topic, number, offset = message.topic(), message.partition(), message.offset()
        partition = topic, number
        error = message.error()
        if error and error.code() not in _POSITION_EVENTS:
            if error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # Reading needs no group.
                self._suspend(topic, error)
            return None
        if partition not in self._assigned:
            return None
        if self._refused.pop(topic, None):
            self._invalidate_status()
        origin = f"{topic}[{number}]@{offset}"
        cursor = self._cursors.get(partition)
        if error:
            self._on_position_event(partition, error, offset)
        elif cursor is None:
            return Delivery(origin, b"", heartbeat=True)
        elif cursor.take(message):
            self._to_commit = partition, offset + 1
            return self._delivery(origin, message, cursor)
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        """Commit the offset after the latest delivery, in the background."""
        if not delivery.heartbeat:
            self._committer.commit(*self._to_commit)

    def needs_status(self) -> bool:
        """Return whether the last status is old, or something has changed since."""
        return time.monotonic() - self._status_time > _STATUS_EVERY_S

    def seems_drained(self) -> bool:
        """Return whether the backlog is empty, going by the end offsets of the last fetch."""
        for partition, cursor in self._cursors.items():
            # At the end, the watermark is ignored because it may count an open transaction.
            if not cursor.at_end:
                cursor.end = max(cursor.end, self._watermarks(partition)[1])
        return not self._backlog()

    def fetch_status(self) -> SourceStatus:
        """Ask the broker for the end offsets, and report the backlog and any missing topics."""
        self._invalidate_status()  # It stays due if a request fails.
        if not self._cursors:  # With no offsets to ask for, test the broker by asking for metadata.
            self._next_refresh[self._topics[0]] = -math.inf
        self._refresh_metadata(
            [topic for topic, due in self._next_refresh.items() if due == -math.inf]
        )
        for partition, end in self._offsets_at(dict.fromkeys(self._cursors, OFFSET_END)).items():
            self._cursors[partition].end = end
        self._status_time = time.monotonic()

        warnings = self._warnings
        self._warnings = []
        readable = {topic for topic, _ in self._assigned} - self._refused.keys()
        unknown = [
            topic for topic in self._topics if topic not in readable and topic not in self._refused
        ]
        missing = MissingTopics(self._refused, unknown, self._optional)
        facts: dict[str, object] = {}
        for cursor in self._cursors.values():
            facts |= cursor.facts
        return SourceStatus(
            self._backlog(),
            topics=readable,
            refused=set(self._refused),
            problems=[*missing.required_problems(), *missing.optional_problems()],
            warnings=warnings,
            facts=facts,
        )

    def check(self) -> str:
        """Test the broker and the topics, and return a line for `gwnu check`.

        A refused required topic or an unknown GW topic raises TransportError, and a missing
        optional topic raises CheckWarning. Any other unknown topic is only named in the line,
        since it may not have had its first message yet.
        """
        unknown = self._unknown_topics(self._topics)
        missing = MissingTopics(self._refused, unknown, self._optional)
        summary = self._check_summary(missing.possibly_unused())
        required = [without_code(problem) for problem in missing.required_problems()]
        optional = [without_code(problem) for problem in missing.optional_problems()]
        if required:
            advice = "check the topics and credentials"
            raise TransportError(
                "; ".join([summary, *required, *optional, advice]), code="required-topic-missing"
            )
        if optional:
            raise CheckWarning("; ".join([summary, *optional]))
        return summary

    def close(self) -> None:
        """Commit the last offsets and disconnect."""
        self._committer.close()
        if self._opened is not None:
            self._opened.close()

    def _backlog(self) -> int:
        """Return the number of unread offsets. A partition that is not yet verified counts as 1."""
        return sum(
            1 if cursor.read_to is None else max(cursor.end - cursor.read_to, 0)
            for (topic, _), cursor in self._cursors.items()
            if topic not in self._refused
        )

    def _delivery(self, origin: str, message: Any, cursor: Cursor) -> Delivery:
        """Convert a message to a delivery. SCiMMA's headers may mark it as a test.

        If they say that it is only a link to data held elsewhere, the delivery has an error.
        """
        headers = dict(message.headers() or ()) if self._is_scimma else {}
        if "_test" in headers:
            origin += TEST_MARK
        error = None
        if headers.get("_format") == b"external":
            error = "SCiMMA sent a link in place of the message, and gwnu does not follow links"
        return Delivery(origin, message.value() or b"", error, cursor.facts)

    def _on_position_event(self, partition: Partition, event: KafkaError, offset: int) -> None:
        """Handle the end of a partition, or an offset that the partition does not hold."""
        cursor = self._cursors.get(partition)
        if event.code() == KafkaError._PARTITION_EOF:
            if cursor:
                cursor.reach_end(offset)
        elif cursor:
            cursor.rewind()
        else:  # Old heartbeats are of no use.
            self._seek(partition, OFFSET_END)

    def _do_maintenance(self) -> None:
        """Do one task, if any is due: refresh a topic's metadata, or continue or begin an audit."""
        now = time.monotonic()
        topic = min(self._topics, key=lambda topic: self._next_refresh[topic])
        if now >= self._next_refresh[topic]:
            self._refresh_metadata([topic])
            return
        audit_is_running = next(self._audit_steps, "finished") != "finished"
        if audit_is_running:
            return
        has_new_messages = any(
            cursor.latest != cursor.checkpoint for cursor in self._cursors.values()
        )
        if now - self._audit_time > (_STATUS_EVERY_S if has_new_messages else _IDLE_AUDIT_EVERY_S):
            self._audit_steps = self._audit.steps(self._cursors)
            self._audit_time = now
