"""Kafka sources and sinks, through gcn-kafka."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gcn_kafka
from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaError, KafkaException, TopicPartition

from gwnu.model.connections import Kafka
from gwnu.model.errors import InputError
from gwnu.model.sinks import KafkaSink
from gwnu.model.sources import HEARTBEAT_TOPIC, KafkaSource
from gwnu.transport.base import Delivery
from gwnu.transport.errors import TransportError

_TIMEOUT_S = 5.0
_SEND_TIMEOUT_S = 20.0
_LOOK_FOR_TOPICS_S, _LOOK_FOR_PARTITIONS_S = 2.0, 60.0
_QUIET = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
)
_REFUSED = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_RECORD)  # faults of the notice itself


class _Client:
    """Holds a librdkafka client, and the last cause that it gave for any trouble."""

    def __init__(self, factory: Any, settings: Kafka, defaults: dict[str, Any]) -> None:
        self.brokers = settings.bootstrap_servers or f"kafka.{settings.domain}"
        self._cause: str | None = None
        config: dict[str, Any] = {
            "bootstrap.servers": self.brokers,
            "reconnect.backoff.max.ms": 2000,
            "socket.keepalive.enable": True,
            "error_cb": self._note,
            "logger": logging.getLogger("librdkafka"),
            **defaults,
        }
        if settings.client_id is None:
            config["security.protocol"] = "plaintext"
        if settings.token_url:
            config["sasl.oauthbearer.token.endpoint.url"] = settings.token_url
        config |= {key: value.get_secret_value() for key, value in settings.options.items()}
        client_id, client_secret = (
            secret.get_secret_value() if secret else None
            for secret in (settings.client_id, settings.client_secret)
        )
        try:
            self._client = factory(config, client_id, client_secret, settings.domain)
        except KafkaException as error:
            raise InputError(f"{settings.name}: {error.args[0].str()}") from None

    def _note(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._cause = error.str().partition(" (after ")[0]  # without its running counts

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise TransportError(f"{self.brokers}: {self._cause or error.args[0].str()}") from None
        self._cause = None

    def _partitions(self, topic: str) -> list[int]:
        """None at all for a topic that the broker does not know."""
        with self._talking():
            found = self._client.list_topics(topic, timeout=_TIMEOUT_S).topics[topic]
        if found.error and found.error.code() not in _QUIET:
            raise TransportError(f"{self.brokers}: topic {topic}: {found.error.str()}")
        return list(found.partitions)

    def _knows(self, topic: str) -> bool:
        return bool(self._partitions(topic))

    def _checked(self, topics: tuple[str, ...]) -> str:
        try:
            unknown = [topic for topic in topics if not self._knows(topic)]
        except TransportError as error:
            self._client.poll(0.2)  # delivers the cause
            cause = f"{self.brokers}: {self._cause}" if self._cause else error
            raise TransportError(f"{cause}; check the address, credentials and topics") from None
        return f"{self.brokers} answers" + (
            f", but does not know {', '.join(unknown)} (quiet, or misspelt)" if unknown else ""
        )


class Consumer(_Client):
    """Assigns itself every partition, so that a restart need not wait for a group to rebalance.

    It resumes from `stored_position`, or else from the start. Offsets are committed for whoever
    watches the group's lag, but are never read: they may be ahead of a store that was restored.
    """

    def __init__(
        self, settings: KafkaSource, group_id: str, stored_position: Callable[[str], int | None]
    ) -> None:
        defaults = {
            "group.id": settings.group_id or group_id,
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "auto.offset.reset": "earliest",
            "enable.partition.eof": True,
            "fetch.wait.max.ms": 100,  # a request for offsets queues behind the fetch
            "fetch.queue.backoff.ms": 20,
            "queued.max.messages.kbytes": 16_384,
            "fetch.max.bytes": 8 * 2**20,
            "receive.message.max.bytes": 2**30,  # some brokers send a whole backlog regardless
        }
        super().__init__(gcn_kafka.Consumer, settings, defaults)
        self._topics, self._stored_position = settings.topics, stored_position
        self._read_to: dict[tuple[str, int], int | None] = {}
        self._look_at = dict.fromkeys(self._topics, 0.0)

    def poll(self, timeout_s: float) -> Delivery | None:
        message = self._client.poll(timeout_s)
        if message is None:
            return None
        topic, partition, offset = message.topic(), message.partition(), message.offset()
        if (error := message.error()) is None:
            self._taken = TopicPartition(topic, partition, offset + 1)
            return Delivery(
                f"{topic}[{partition}]@{offset}",
                message.value() or b"",
                position=(self._key(topic, partition), offset + 1),
                heartbeat=topic == HEARTBEAT_TOPIC,
            )
        if error.code() == KafkaError._PARTITION_EOF:
            self._read_to[topic, partition] = offset
        elif error.code() not in _QUIET:
            raise TransportError(f"{self.brokers}: {error.str()}")
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        taken = self._taken
        self._read_to[taken.topic, taken.partition] = taken.offset
        if not delivery.heartbeat:
            with self._talking():  # the store has the position, so there is no need to wait
                self._client.commit(offsets=[taken], asynchronous=True)

    def backlog(self) -> int:
        self._assign_new_partitions()
        if not self._read_to:
            self._partitions(self._topics[0])  # shows at least that the broker answers
            return 0
        with self._talking():
            ends = self._client.offsets_for_times(
                [TopicPartition(*place, OFFSET_END) for place in self._read_to], timeout=_TIMEOUT_S
            )
        waiting = 0
        for end in ends:
            if end.error and end.error.code() not in _QUIET:
                raise TransportError(f"{self.brokers}: topic {end.topic}: {end.error.str()}")
            if end.topic != HEARTBEAT_TOPIC and not end.error:
                read_to = self._read_to[end.topic, end.partition]
                waiting += 1 if read_to is None else max(end.offset - read_to, 0)
        return waiting

    def check(self) -> str:
        return self._checked(self._topics)

    def close(self) -> None:
        self._client.close()

    def _key(self, topic: str, partition: int) -> str:
        return f"{self.brokers}/{topic}/{partition}"

    def _assign_new_partitions(self) -> None:
        # The longest overdue first, so that one refused topic does not shut out those after it.
        for topic in sorted(self._topics, key=self._look_at.__getitem__):
            if (now := time.monotonic()) < self._look_at[topic]:
                return
            self._look_at[topic] = now
            partitions = self._partitions(topic)
            for partition in partitions:
                if (topic, partition) not in self._read_to:
                    offset = self._stored_position(self._key(topic, partition)) or OFFSET_BEGINNING
                    start = OFFSET_END if topic == HEARTBEAT_TOPIC else offset
                    with self._talking():
                        self._client.incremental_assign([TopicPartition(topic, partition, start)])
                    self._read_to[topic, partition] = None
            self._look_at[topic] += _LOOK_FOR_PARTITIONS_S if partitions else _LOOK_FOR_TOPICS_S


class Producer(_Client):
    """Sends one notice at a time, keyed by superevent so that an event stays in one partition."""

    def __init__(self, settings: KafkaSink) -> None:
        defaults = {
            "acks": "all",
            "linger.ms": 0,
            "message.timeout.ms": int(_SEND_TIMEOUT_S * 1000),
        }
        super().__init__(gcn_kafka.Producer, settings, defaults)
        self._topic = settings.topic

    def send(self, body: str) -> None:
        reports: list[KafkaError | None] = []
        try:
            self._client.produce(
                self._topic,
                body.encode(),
                key=json.loads(body)["ref_ID"],
                on_delivery=lambda error, _: reports.append(error),
            )
        except KafkaException as error:
            reports.append(error.args[0])
        while not reports:  # only the delivery report shows that it arrived
            self._client.flush(1)
        if (failure := reports[0]) is not None:
            cause = f" ({self._cause})" if self._cause else ""
            refused = failure.code() in _REFUSED
            raise TransportError(
                f"{self.brokers}: {failure.str()}{cause}", permanent=refused, answered=refused
            )
        self._cause = None

    def check(self) -> str:
        return self._checked((self._topic,))

    def close(self) -> None:
        self._client.flush(0)

    def _knows(self, topic: str) -> bool:
        with self._talking():  # a producer that asks for a topic by name may create it
            return topic in self._client.list_topics(timeout=_TIMEOUT_S).topics
