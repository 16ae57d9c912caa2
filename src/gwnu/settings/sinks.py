"""The settings of each kind of sink."""

import base64
import binascii
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Field,
    PositiveFloat,
    SecretStr,
)

from gwnu.settings.connections import KafkaConnection, NamedSection, Topic, http_url


def _secret_url(url: SecretStr) -> SecretStr:
    http_url(url.get_secret_value())
    return url


def signing_key(secret: SecretStr) -> bytes:
    """The key in a Standard Webhooks secret."""
    encoded = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) < 16:
        raise ValueError("must be whsec_ and then at least 16 bytes in base64")
    return key


def _signing_secret(secret: SecretStr) -> SecretStr:
    signing_key(secret)
    return secret


class SinkFilters(NamedSection):
    max_p_value: float | None = Field(
        None, gt=0, le=1, description="Send only events whose p_value is at most this."
    )
    max_far_hz: PositiveFloat | None = Field(
        None, description="Likewise for far_hz or, without one, p_value times the alert rate."
    )
    finals_only: bool = Field(False, description="Leave out provisional notices.")
    with_position: bool = Field(
        False, description="Send only events that have a coincident neutrino, and so a position."
    )
    skymap: bool = Field(True, description="Keep the joint map in JSON notices.")
    archival: bool = Field(
        True, description="Send events that were first heard of over a week after their merger."
    )
    tests: bool = Field(False, description="Send mock and test events, and no real ones.")


class KafkaSink(KafkaConnection, SinkFilters):
    kind: Literal["kafka"]
    topic: Topic = Field(description="Where to publish.")

    @property
    def destination(self) -> str:
        return f"{self.bootstrap_servers or self.domain} {self.topic}"


class WebhookSink(SinkFilters):
    kind: Literal["webhook"]
    url: Annotated[SecretStr, AfterValidator(_secret_url)] = Field(description="Where to post.")
    secret: Annotated[SecretStr, AfterValidator(_signing_secret)] | None = Field(
        None, description="Signs each request, as Standard Webhooks specifies."
    )
    format: Literal["json", "slack"] = Field("json", description="The notice, or a short message.")
    timeout_s: PositiveFloat = Field(15, le=60, description="How long to wait for an answer.")

    @property
    def destination(self) -> str:
        return f"{self.url.get_secret_value()} {self.format}"


class StdoutSink(SinkFilters):
    kind: Literal["stdout"]
    skymap: bool = Field(False, description="Keep the joint map, which makes lines very long.")
    format: Literal["json", "text"] = Field("json", description="A line of JSON, or a summary.")

    @property
    def destination(self) -> str:
        return self.format


SinkSettings = Annotated[KafkaSink | WebhookSink | StdoutSink, Field(discriminator="kind")]
