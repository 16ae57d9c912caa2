"""What Kafka sources and sinks share: a client from gcn-kafka, and the wording of its troubles."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from gwnu.model.errors import InputError, TransportError
from gwnu.settings.connections import KafkaConnection
from gwnu.settings.sources import ScimmaSource

TIMEOUT_S = 5.0
UNKNOWN = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_TOPIC_ID,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
)
_OFFLINE = {"bootstrap.servers": "", "sasl.oauthbearer.method": "default"}


class KafkaClient:
    """Checks its options at once, but connects, and so fetches a token, only at its first use."""

    def __init__(
        self, factory: Any, settings: KafkaConnection | ScimmaSource, defaults: dict[str, Any]
    ) -> None:
        login = _login(settings)
        self.brokers: str = login["bootstrap.servers"]
        self._factory, self._name = factory, settings.name
        self._config = {
            "reconnect.backoff.max.ms": 2000,
            "socket.keepalive.enable": True,
            "error_cb": self._note,
            "logger": logging.getLogger("librdkafka"),
            **defaults,
            **login,
            **{key: value.get_secret_value() for key, value in settings.options.items()},
        }
        self._cause: str | None = None  # the last that librdkafka gave for any trouble
        self._opened: Any = None
        self._make(self._config | _OFFLINE)  # only librdkafka knows its options

    @property
    def _client(self) -> Any:
        if self._opened is None:
            self._opened = self._make(self._config)
        return self._opened

    def _make(self, config: dict[str, Any]) -> Any:
        try:
            return self._factory(config)
        except KafkaException as error:
            raise InputError(f"{self._name}: {error.args[0].str()}") from None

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

    def _knows(self, topic: str) -> bool:
        raise NotImplementedError

    def _unknown_among(self, topics: tuple[str, ...]) -> list[str]:
        """Return the topics that the broker does not know, or raise if it does not answer."""
        try:
            return [topic for topic in topics if not self._knows(topic)]
        except TransportError as error:
            self._client.poll(0.2)  # delivers the cause
            cause = f"{self.brokers}: {self._cause}" if self._cause else error
            raise TransportError(f"{cause}; check the address, credentials and topics") from None

    def _answers(self, unknown: list[str]) -> str:
        """Return the sentence that `gwnu check` prints for a broker that answers."""
        return f"{self.brokers} answers" + (
            f", but does not know {', '.join(unknown)} (quiet, or misspelt)" if unknown else ""
        )


def _login(settings: KafkaConnection | ScimmaSource) -> dict[str, str]:
    if isinstance(settings, ScimmaSource):
        return {
            "bootstrap.servers": settings.bootstrap_servers,
            "security.protocol": "sasl_ssl",
            "sasl.mechanisms": "SCRAM-SHA-512",
            "sasl.username": settings.username.get_secret_value(),
            "sasl.password": settings.password.get_secret_value(),
        }
    login = {
        "bootstrap.servers": settings.bootstrap_servers or f"kafka.{settings.domain}",
        "domain": settings.domain,
    }
    if settings.client_id is None or settings.client_secret is None:
        login["security.protocol"] = "plaintext"
    else:
        login["client_id"] = settings.client_id.get_secret_value()
        login["client_secret"] = settings.client_secret.get_secret_value()
    if settings.token_url:
        login["sasl.oauthbearer.token.endpoint.url"] = settings.token_url
    return login
