"""Finds the partitions of a Kafka source's topics, and keeps them assigned to its consumer."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gcn_kafka
from confluent_kafka import OFFSET_END, KafkaError, KafkaException, TopicPartition

from gwnu.model.errors import TransportError
from gwnu.model.topics import HEARTBEAT_TOPICS
from gwnu.settings.sources import TopicSource
from gwnu.transport.kafka.audit import Partition
from gwnu.transport.kafka.client import TIMEOUT_S, UNKNOWN_TOPIC_ERRORS, KafkaClient
from gwnu.transport.kafka.cursor import Cursor

_METADATA_EVERY_S = 60.0  # how often to look for new partitions, and to retry a refused topic
# The back-off for a topic that the broker does not know. It stays shorter for a topic that the
# broker once knew, since that topic is probably being recreated.
_UNKNOWN_TOPIC_FIRST_RETRY_S = 1.0
_UNKNOWN_TOPIC_MAX_RETRY_S = 15.0
_DELETED_TOPIC_MAX_RETRY_S = 5.0
_REFUSED_TOPIC_ERRORS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.TOPIC_EXCEPTION)
_TOPIC_ERRORS = (*UNKNOWN_TOPIC_ERRORS, *_REFUSED_TOPIC_ERRORS)


class AssigningConsumer(KafkaClient):
    """A consumer that assigns itself every partition, and so never waits for a group to rebalance.

    A topic that is refused or unknown is unassigned and tried again later, while the other topics
    go on. This is the base of `KafkaReader`. Its times are on the monotonic clock.
    """

    def __init__(
        self, settings: TopicSource, defaults: dict[str, Any], fact: Callable[[str], Any]
    ) -> None:
        super().__init__(gcn_kafka.Consumer, settings, defaults)
        self._topics: tuple[str, ...] = settings.topics
        self._fact = fact
        self._assigned: set[Partition] = set()
        self._cursors: dict[Partition, Cursor] = {}  # heartbeat partitions have none
        self._refused: dict[str, str] = {}  # the broker's reason, until the topic is read again
        self._warnings: list[str] = []  # for the next status
        self._next_refresh = dict.fromkeys(self._topics, -math.inf)  # of each topic's metadata
        self._once_known: set[str] = set()
        self._retry_s = dict.fromkeys(self._topics, _UNKNOWN_TOPIC_FIRST_RETRY_S)
        self._status_time = -math.inf  # when the last status was fetched

    def _invalidate_status(self) -> None:
        """Make a new status due at once, because something has changed."""
        self._status_time = -math.inf

    def _on_error(self, error: KafkaError) -> None:
        """Remember an error unless it concerns just one topic, and make a new status due."""
        if error.code() not in _TOPIC_ERRORS:
            super()._on_error(error)
        self._invalidate_status()

    def _broker_knows(self, topic: str) -> bool:
        """Return whether the broker lists a topic or refuses it. Suspend it unless readable."""
        return bool(self._partition_numbers(topic)) or topic in self._refused

    def _refresh_metadata(self, topics: list[str]) -> None:
        """Fetch these topics' partitions, assign the new ones, and unassign any that are gone."""
        # All requests come first, since each would wait behind the fetch that an assignment opens.
        numbers_by_topic = {topic: self._partition_numbers(topic) for topic in topics}
        for topic, numbers in numbers_by_topic.items():
            for partition in {(topic, number) for number in numbers} - self._assigned:
                self._assign(partition)
            if numbers:
                self._unassign(topic, keep=numbers)
                self._next_refresh[topic] = time.monotonic() + _METADATA_EVERY_S
                self._retry_s[topic] = _UNKNOWN_TOPIC_FIRST_RETRY_S
                self._once_known.add(topic)

    def _partition_numbers(self, topic: str) -> list[int]:
        """Return a topic's partition numbers. An unknown or refused topic has none.

        Such a topic is also suspended until its retry.
        """
        with self._translating_errors():
            metadata = self._client.list_topics(topic, timeout=TIMEOUT_S).topics[topic]
        if metadata.error or not metadata.partitions:
            self._suspend(topic, metadata.error or KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
            return []
        return list(metadata.partitions)

    def _offsets_at(self, times_ms: Mapping[Partition, int]) -> dict[Partition, int]:
        """Return each partition's first offset at or after a time, or -1 if there is none.

        The time may also be OFFSET_BEGINNING or OFFSET_END. Heartbeat partitions are left out, and
        so are topics that turn out to be deleted or refused.
        """
        queries = [
            TopicPartition(*partition, time_ms)
            for partition, time_ms in times_ms.items()
            if partition in self._cursors
        ]
        if not queries:
            return {}
        with self._translating_errors():
            try:
                answers = self._client.offsets_for_times(queries, timeout=TIMEOUT_S)
            except KafkaException:
                # The exception names no topic. Unless a broker is known to be down, refresh the
                # metadata, which suspends any topic at fault, and then ask again without it.
                if self._last_error is None:
                    self._refresh_metadata(sorted({query.topic for query in queries}))
                if all((query.topic, query.partition) in self._cursors for query in queries):
                    raise
                return self._offsets_at(times_ms)
        for answer in answers:
            if answer.error:
                self._suspend(answer.topic, answer.error)
        offsets = {(answer.topic, answer.partition): answer.offset for answer in answers}
        return {
            partition: offset for partition, offset in offsets.items() if partition in self._cursors
        }

    def _suspend(self, topic: str | None, error: KafkaError) -> None:
        """Stop reading a refused or unknown topic until its retry. Raise for any other error."""
        if topic not in self._topics or error.code() not in _TOPIC_ERRORS:
            where = f"{self.brokers}: topic {topic}" if topic else self.brokers
            raise TransportError(f"{where}: {error.str()}", code="kafka-error")
        was_refused = topic in self._refused
        if error.code() in _REFUSED_TOPIC_ERRORS:
            self._refused[topic] = KafkaError(error.code()).str()
            wait_s = _METADATA_EVERY_S
        else:
            self._refused.pop(topic, None)
            wait_s = self._retry_s[topic]
            was_deleted = topic in self._once_known
            max_s = _DELETED_TOPIC_MAX_RETRY_S if was_deleted else _UNKNOWN_TOPIC_MAX_RETRY_S
            self._retry_s[topic] = min(2 * wait_s, max_s)
        if was_refused != (topic in self._refused):
            self._invalidate_status()
        self._next_refresh[topic] = time.monotonic() + wait_s
        self._unassign(topic, keep=[])

    def _assign(self, partition: Partition) -> None:
        """Start reading a partition: a heartbeat from its end, any other where its cursor says."""
        topic, number = partition
        if topic in HEARTBEAT_TOPICS:
            self._seek(partition, OFFSET_END)
        else:
            self._cursors[partition] = Cursor(
                f"{self.brokers}/{topic}/{number}",
                self._fact,
                seek=partial(self._seek, partition),
                log_start=lambda: self._watermarks(partition)[0],
                warn=partial(self._warn, partition),
            )

    def _unassign(self, topic: str, keep: list[int]) -> None:
        """Stop reading a topic's partitions, except those whose numbers are in `keep`."""
        for partition in list(self._assigned):
            assigned_topic, number = partition
            if assigned_topic != topic or number in keep:
                continue
            with self._translating_errors():
                self._client.incremental_unassign([TopicPartition(*partition)])
            self._assigned.remove(partition)
            self._cursors.pop(partition, None)
            self._invalidate_status()

    def _seek(self, partition: Partition, offset: int) -> None:
        """Read a partition from an offset."""
        # The partition is assigned again, because the client's own seek fails once it has stopped.
        with self._translating_errors():
            if partition in self._assigned:
                self._client.incremental_unassign([TopicPartition(*partition)])
            self._client.incremental_assign([TopicPartition(*partition, offset)])
        self._assigned.add(partition)
        self._invalidate_status()

    def _watermarks(self, partition: Partition) -> tuple[int, int]:
        """Return a partition's first and end offsets, as the last fetch gave them."""
        return self._client.get_watermark_offsets(TopicPartition(*partition), cached=True)

    def _warn(self, partition: Partition, text: str) -> None:
        """Add a warning about a partition to the next status."""
        topic, number = partition
        self._warnings.append(f"{topic}[{number}] {text}")
        self._invalidate_status()
