"""A Kafka topic as a sink."""

import json

import gcn_kafka
from confluent_kafka import KafkaError, KafkaException

from gwnu.model.errors import TransportError
from gwnu.settings.sinks import KafkaSink
from gwnu.transport.kafka.client import TIMEOUT_S, KafkaClient

_SEND_TIMEOUT_S = 20.0
_REFUSED = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_RECORD)  # faults of the notice itself
_TOO_LARGE_ADVICE = (
    "raise the topic's max.message.bytes or set skymap = false on this sink, "
    "and then run `gwnu store resend`"
)


class KafkaWriter(KafkaClient):
    """Sends one notice at a time, keyed by superevent so that an event stays in one partition."""

    def __init__(self, settings: KafkaSink) -> None:
        defaults = {
            "acks": "all",
            "linger.ms": 0,
            "message.timeout.ms": int(_SEND_TIMEOUT_S * 1000),
        }
        super().__init__(gcn_kafka.Producer, settings, defaults)
        self._topic = settings.topic
        self._client.poll(0)  # log in now, so that the first notice does not wait for it

    def send(self, body: str, previous: str | None = None) -> None:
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
            if failure.code() == KafkaError.MSG_SIZE_TOO_LARGE:
                cause = f"; {_TOO_LARGE_ADVICE}"
            refused = failure.code() in _REFUSED
            raise TransportError(
                f"{self.brokers}: {failure.str()}{cause}", permanent=refused, answered=refused
            )
        self._cause = None

    def check(self) -> str:
        return self._answers(self._unknown_among((self._topic,)))

    def close(self) -> None:
        self._client.flush(0)

    def _knows(self, topic: str) -> bool:
        with self._talking():  # a producer that asks for a topic by name may create it
            return topic in self._client.list_topics(timeout=TIMEOUT_S).topics
