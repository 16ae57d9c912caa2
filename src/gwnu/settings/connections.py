"""Settings that sources and sinks share."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    model_validator,
)

from gwnu.settings.search import Section


def http_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise ValueError("must be an http:// or https:// URL")
    return url


def _as_text(value: object) -> object:
    return str(value).lower() if isinstance(value, bool | int | float) else value


Url = Annotated[str, AfterValidator(http_url)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


def _no_brokers(options: dict[str, SecretStr]) -> dict[str, SecretStr]:
    if "bootstrap.servers" in options:
        raise ValueError("set bootstrap_servers, not the option bootstrap.servers")
    return options


Options = Annotated[
    dict[str, Annotated[SecretStr, BeforeValidator(_as_text)]], AfterValidator(_no_brokers)
]


class NamedSection(Section):
    name: str = Field(
        "",
        pattern=r"^[A-Za-z0-9_-]*$",
        description="Names it in logs and in the store. By default its kind: kafka, kafka-2, ….",
    )


class KafkaConnection(NamedSection):
    domain: Literal["gcn.nasa.gov", "test.gcn.nasa.gov", "dev.gcn.nasa.gov"] = Field(
        "gcn.nasa.gov",
        description="Which of GCN's clusters. All that comes from the other two counts as a test.",
    )
    client_id: SecretStr | None = Field(None, description="From your GCN account.")
    client_secret: SecretStr | None = Field(None, description="Likewise.")
    bootstrap_servers: str | None = Field(
        None, description="A broker other than GCN's. Without a client_id it is plain text."
    )
    token_url: Url | None = Field(None, description="That broker's OAuth endpoint.")
    options: Options = Field(
        {}, description='Further librdkafka properties, as `"security.protocol" = "ssl"`.'
    )

    @model_validator(mode="after")
    def _credentials_fit(self) -> Self:
        if (self.client_id is None) != (self.client_secret is None):
            raise ValueError("client_id and client_secret go together")
        if self.bootstrap_servers is None and self.client_id is None:
            raise ValueError("GCN needs client_id and client_secret; or set bootstrap_servers")
        if self.bootstrap_servers and self.client_id and not self.token_url:
            raise ValueError("set token_url too, or these credentials would be sent to GCN")
        return self
