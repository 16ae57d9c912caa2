"""A Kafka topic as a sink."""

import json

import gcn_kafka
from confluent_kafka import KafkaError, KafkaException

from gwnu.model.errors import TransportError
from gwnu.settings.sinks import KafkaSink
from gwnu.transport.kafka.client import TIMEOUT_S, KafkaClient

_SEND_TIMEOUT_S = 20.0
# The notice itself causes these errors, so trying again cannot help.
_PERMANENT_ERRORS = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_RECORD)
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
        self._client.poll(0)  # Log in now, so that the first notice does not wait for it.

    def send(self, body: str, previous: str | None = None) -> None:
        """Produce a notice, and wait until the brokers have acknowledged it."""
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
        while not reports:  # Only the delivery report shows that the notice arrived.
            self._client.flush(1)
        if (failure := reports[0]) is not None:
            cause = f" ({self._last_error})" if self._last_error else ""
            code = "kafka-error"
            if failure.code() == KafkaError.MSG_SIZE_TOO_LARGE:
                cause = f"; {_TOO_LARGE_ADVICE}"
                code = "notice-too-large"
            permanent = failure.code() in _PERMANENT_ERRORS
            raise TransportError(
                f"{self.brokers}: {failure.str()}{cause}",
                code=code,
                permanent=permanent,
                answered=permanent,
            )
        self._last_error = None

    def check(self) -> str:
        """Test that the broker answers, and return a line for `gwnu check`."""
        return self._check_summary(self._unknown_topics((self._topic,)))

    def close(self) -> None:
        """Serve any last callbacks and disconnect, without waiting for the broker."""
        self._client.flush(0)
        # Its callbacks refer to this object, so the producer would last until a garbage collection.
        self._opened = None

    def _broker_knows(self, topic: str) -> bool:
        """Return whether the broker lists a topic."""
        # All topics are listed, because a producer that asks for one by name may create it.
        with self._translating_errors():
            return topic in self._client.list_topics(timeout=TIMEOUT_S).topics
