"""Kafka topics as a source: GCN's, SCiMMA's or your own."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import gcn_kafka
from confluent_kafka import OFFSET_END, KafkaError, KafkaException, TopicPartition

from gwnu.model.errors import CheckWarning, TransportError
from gwnu.model.topics import HEARTBEAT_TOPICS
from gwnu.settings.sources import TEST_MARK, ScimmaSource, TopicSource
from gwnu.transport.base import Delivery, SourceStatus
from gwnu.transport.kafka.audit import CheckpointAudit, Partition
from gwnu.transport.kafka.client import TIMEOUT_S, UNKNOWN, KafkaClient
from gwnu.transport.kafka.commits import OffsetCommitter
from gwnu.transport.kafka.cursor import Cursor
from gwnu.transport.kafka.topics import MissingTopics

# A request waits behind the open fetch for up to half a second, and no message is taken meanwhile.
# So they are rare, and those that no final waits for are made one at a time, between polls.
_STATUS_EVERY_S = 10.0
_AUDIT_S = 60.0  # or as often as a survey, while messages come
_LOOK_S = 60.0  # for new partitions, and at a refused topic
_FIRST_SEEK_S, _LONGEST_SEEK_S = 1.0, 15.0  # for a topic that the broker does not know
_LONGEST_SEEK_AGAIN_S = 5.0  # for one that it did know, and that is probably being made again
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.TOPIC_EXCEPTION)


class KafkaReader(KafkaClient):
    """Assigns itself every partition, so that a restart need not wait for a group to rebalance.

    It resumes from the stored facts, or else from the start. Offsets are committed for whoever
    watches the group's lag, but are never read: they may be ahead of a store that was restored.
    """

    def __init__(self, settings: TopicSource, group_id: str, fact: Callable[[str], Any]) -> None:
        self._hop = isinstance(settings, ScimmaSource)
        if isinstance(settings, ScimmaSource):  # as SCiMMA's own client names its groups
            group_id = f"{settings.username.get_secret_value()}-{group_id}"
        defaults = {
            "group.id": settings.group_id or group_id,
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "auto.offset.reset": "error",  # the cursor has to know
            "enable.partition.eof": True,
            "fetch.queue.backoff.ms": 20,
            "queued.max.messages.kbytes": 16_384,
            "fetch.max.bytes": 8 * 2**20,
            "receive.message.max.bytes": 2**30,  # some brokers send a whole backlog regardless
        }
        super().__init__(gcn_kafka.Consumer, settings, defaults)
        self._topics: tuple[str, ...] = settings.topics
        self._optional = settings.optional
        self._fact = fact
        self._committer = OffsetCommitter(self._config)
        self._assigned: set[Partition] = set()
        self._cursors: dict[Partition, Cursor] = {}  # for all of them but the heartbeat's
        self._refused: dict[str, str] = {}  # why, until something has come from the topic again
        self._warnings: list[str] = []
        self._look_at = dict.fromkeys(self._topics, -math.inf)
        self._once_known: set[str] = set()
        self._seek_s = dict.fromkeys(self._topics, _FIRST_SEEK_S)
        self._audit, self._audited = CheckpointAudit(self._offsets_at), time.monotonic()
        self._auditing: Iterator[None] = iter(())
        self._surveyed = -math.inf  # also whenever something has changed since

    def poll(self, timeout_s: float) -> Delivery | None:
        message = self._client.poll(timeout_s)
        if message is None:
            if timeout_s and not self.needs_status():
                self._do_chore()
            return None
        topic, offset = message.topic(), message.offset()
        place, error = (topic, message.partition()), message.error()
        if error and error.code() not in (KafkaError._PARTITION_EOF, KafkaError._AUTO_OFFSET_RESET):
            if error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # reading needs no group
                self._drop(topic, error)
            return None
        if place not in self._assigned:
            return None
        if self._refused.pop(topic, None):
            self._surveyed = -math.inf
        origin, cursor = f"{topic}[{place[1]}]@{offset}", self._cursors.get(place)
        if error:
            self._stopped(place, error, offset)
        elif cursor is None:
            return Delivery(origin, b"", heartbeat=True)
        elif cursor.take(message):
            self._taken = place, offset + 1
            return self._delivery(origin, message, cursor)
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        if not delivery.heartbeat:
            self._committer.commit(*self._taken)

    def needs_status(self) -> bool:
        return time.monotonic() - self._surveyed > _STATUS_EVERY_S

    def seems_drained(self) -> bool:
        for place, cursor in self._cursors.items():
            if not cursor.at_end:  # or else the watermark may count an open transaction
                cursor.end = max(cursor.end, self._watermarks(place)[1])
        return not self._backlog()

    def fetch_status(self) -> SourceStatus:
        self._surveyed = -math.inf
        if not self._cursors:  # it shows at least that the broker answers
            self._look_at[self._topics[0]] = -math.inf
        self._look([topic for topic, at in self._look_at.items() if at == -math.inf])
        for place, end in self._offsets_at(dict.fromkeys(self._cursors, OFFSET_END)).items():
            self._cursors[place].end = end
        self._surveyed = time.monotonic()
        warnings, self._warnings = self._warnings, []
        readable = {topic for topic, _ in self._assigned} - self._refused.keys()
        unknown = [t for t in self._topics if t not in readable and t not in self._refused]
        missing = MissingTopics(self._refused, unknown, self._optional)
        return SourceStatus(
            self._backlog(),
            topics=readable,
            refused=set(self._refused),
            problems=[*missing.required_problems(), *missing.optional_problems()],
            warnings=warnings,
            facts={k: v for cursor in self._cursors.values() for k, v in cursor.facts.items()},
        )

    def check(self) -> str:
        unknown = self._unknown_among(self._topics)
        missing = MissingTopics(self._refused, unknown, self._optional)
        found = self._answers(missing.quiet())
        required, optional = missing.required_problems(), missing.optional_problems()
        if required:
            advice = "check the topics and credentials"
            raise TransportError("; ".join([found, *required, *optional, advice]))
        if optional:
            raise CheckWarning("; ".join([found, *optional]))
        return found

    def close(self) -> None:
        self._committer.close()
        if self._opened is not None:
            self._opened.close()

    def _note(self, error: KafkaError) -> None:
        if error.code() not in (*UNKNOWN, *_REFUSALS):
            super()._note(error)
        self._surveyed = -math.inf

    def _knows(self, topic: str) -> bool:
        return bool(self._partitions(topic)) or topic in self._refused

    def _backlog(self) -> int:
        return sum(
            1 if cursor.read_to is None else max(cursor.end - cursor.read_to, 0)
            for (topic, _), cursor in self._cursors.items()
            if topic not in self._refused
        )

    def _delivery(self, origin: str, message: Any, cursor: Cursor) -> Delivery:
        headers = dict(message.headers() or ()) if self._hop else {}
        offloaded = headers.get("_format") == b"external"
        return Delivery(
            origin + TEST_MARK * ("_test" in headers),
            message.value() or b"",
            "SCiMMA sent a link in place of the message, and it is not followed"
            if offloaded
            else None,
            cursor.facts,
        )

    def _stopped(self, place: Partition, error: KafkaError, offset: int) -> None:
        """At the end of a partition, or at an offset that it does not have."""
        cursor = self._cursors.get(place)
        if error.code() == KafkaError._PARTITION_EOF:
            if cursor:
                cursor.reach_end(offset)
        elif cursor:
            cursor.rewind()
        else:
            self._seek(place, OFFSET_END)

    def _do_chore(self) -> None:
        now, topic = time.monotonic(), min(self._topics, key=self._look_at.__getitem__)
        if now >= self._look_at[topic]:
            self._look([topic])
        elif next(self._auditing, "done"):
            moved = any(cursor.latest != cursor.checkpoint for cursor in self._cursors.values())
            if now - self._audited > (_STATUS_EVERY_S if moved else _AUDIT_S):
                self._auditing, self._audited = self._audit.steps(self._cursors), now

    def _look(self, topics: list[str]) -> None:
        found = {topic: self._partitions(topic) for topic in topics}  # before any fetch is open
        for topic, partitions in found.items():
            for place in {(topic, partition) for partition in partitions} - self._assigned:
                self._assign(place)
            if partitions:
                self._unassign(topic, but=partitions)
                self._look_at[topic] = time.monotonic() + _LOOK_S
                self._seek_s[topic] = _FIRST_SEEK_S
                self._once_known.add(topic)

    def _partitions(self, topic: str) -> list[int]:
        """None at all for a topic that the broker does not know, or refuses."""
        with self._talking():
            found = self._client.list_topics(topic, timeout=TIMEOUT_S).topics[topic]
        if found.error or not found.partitions:
            self._drop(topic, found.error or KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
            return []
        return list(found.partitions)

    def _offsets_at(self, times_ms: Mapping[Partition, int]) -> dict[Partition, int]:
        """Leaves out the places of topics that turn out to be gone or refused."""
        asked = [TopicPartition(*p, at) for p, at in times_ms.items() if p in self._cursors]
        if not asked:
            return {}
        with self._talking():
            try:
                answers = self._client.offsets_for_times(asked, timeout=TIMEOUT_S)
            except KafkaException:  # which does not say whose fault it is
                if self._cause is None:  # or else a broker is known to be down
                    self._look(sorted({each.topic for each in asked}))
                if all((each.topic, each.partition) in self._cursors for each in asked):
                    raise
                return self._offsets_at(times_ms)
        for answer in answers:
            if answer.error:
                self._drop(answer.topic, answer.error)
        offsets = {(answer.topic, answer.partition): answer.offset for answer in answers}
        return {place: offset for place, offset in offsets.items() if place in self._cursors}

    def _drop(self, topic: str | None, error: KafkaError) -> None:
        """Leave a topic for a while if the error is its own, or else raise."""
        if topic not in self._topics or error.code() not in (*UNKNOWN, *_REFUSALS):
            where = f"{self.brokers}: topic {topic}" if topic else self.brokers
            raise TransportError(f"{where}: {error.str()}")
        was_refused = topic in self._refused
        if error.code() in _REFUSALS:
            self._refused[topic], wait_s = KafkaError(error.code()).str(), _LOOK_S
        else:
            self._refused.pop(topic, None)
            wait_s = self._seek_s[topic]
            longest_s = _LONGEST_SEEK_AGAIN_S if topic in self._once_known else _LONGEST_SEEK_S
            self._seek_s[topic] = min(2 * wait_s, longest_s)
        if was_refused != (topic in self._refused):
            self._surveyed = -math.inf
        self._look_at[topic] = time.monotonic() + wait_s
        self._unassign(topic, but=[])

    def _assign(self, place: Partition) -> None:
        topic, partition = place
        if topic in HEARTBEAT_TOPICS:
            self._seek(place, OFFSET_END)
        else:
            key = f"{self.brokers}/{topic}/{partition}"
            self._cursors[place] = Cursor(
                key,
                self._fact,
                seek=partial(self._seek, place),
                log_start=lambda: self._watermarks(place)[0],
                warn=partial(self._warn, place),
            )

    def _unassign(self, topic: str, but: list[int]) -> None:
        for place in [p for p in self._assigned if p[0] == topic and p[1] not in but]:
            with self._talking():
                self._client.incremental_unassign([TopicPartition(*place)])
            self._assigned.remove(place)
            self._cursors.pop(place, None)
            self._surveyed = -math.inf

    def _seek(self, place: Partition, offset: int) -> None:
        with self._talking():  # the client's own seek fails on a partition that has stopped
            if place in self._assigned:
                self._client.incremental_unassign([TopicPartition(*place)])
            self._client.incremental_assign([TopicPartition(*place, offset)])
        self._assigned.add(place)
        self._surveyed = -math.inf

    def _watermarks(self, place: Partition) -> tuple[int, int]:
        """Return a partition's first and end offsets, as the last fetch gave them."""
        return self._client.get_watermark_offsets(TopicPartition(*place), cached=True)

    def _warn(self, place: Partition, text: str) -> None:
        self._warnings.append(f"{place[0]}[{place[1]}] {text}")
        self._surveyed = -math.inf
