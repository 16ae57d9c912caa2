"""Settings that sources and sinks have in common: names, URLs and Kafka connections."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    model_validator,
)

from gwnu.settings.section import Section


def http_url(url: str) -> str:
    """Return the URL unchanged if it is a valid HTTP or HTTPS URL, or raise ValueError."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise ValueError("must be an http:// or https:// URL")
    return url


def _as_text(value: object) -> object:
    """Convert a TOML boolean or number to the text that librdkafka expects."""
    return str(value).lower() if isinstance(value, bool | int | float) else value


Url = Annotated[str, AfterValidator(http_url)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


def _refuse_bootstrap_option(options: dict[str, SecretStr]) -> dict[str, SecretStr]:
    """Refuse `bootstrap.servers` as an option, because it has a setting of its own."""
    if "bootstrap.servers" in options:
        raise ValueError("set bootstrap_servers, not the option bootstrap.servers")
    return options


Options = Annotated[
    dict[str, Annotated[SecretStr, BeforeValidator(_as_text)]],
    AfterValidator(_refuse_bootstrap_option),
]


class NamedSection(Section):
    """The settings of every source and sink."""

    name: str = Field(
        "",
        pattern=r"^[A-Za-z0-9_-]*$",
        description="The name of this source or sink in logs and in the store. The default is its"
        " kind, numbered from the second: kafka, kafka-2, and so on.",
    )


class KafkaConnection(NamedSection):
    """The broker and credentials of a Kafka source or sink."""

    domain: Literal["gcn.nasa.gov", "test.gcn.nasa.gov", "dev.gcn.nasa.gov"] = Field(
        "gcn.nasa.gov",
        description="The GCN cluster to connect to. Everything from the test and dev clusters "
        "counts as a test.",
    )
    client_id: SecretStr | None = Field(None, description="The client ID from your GCN account.")
    client_secret: SecretStr | None = Field(
        None, description="The client secret from your GCN account."
    )
    bootstrap_servers: str | None = Field(
        None,
        description="The address of a broker to use instead of GCN's. Without a `client_id`, the "
        "connection is unencrypted.",
    )
    token_url: Url | None = Field(
        None, description="The OAuth token endpoint of the broker in `bootstrap_servers`."
    )
    options: Options = Field(
        {}, description='Extra librdkafka properties, such as `"security.protocol" = "ssl"`.'
    )

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        """Refuse incomplete credentials, and credentials that would go to the wrong server."""
        if (self.client_id is None) != (self.client_secret is None):
            raise ValueError("client_id and client_secret go together; set both or neither")
        if self.bootstrap_servers is None and self.client_id is None:
            raise ValueError("GCN needs client_id and client_secret; or set bootstrap_servers")
        if self.bootstrap_servers and self.client_id and not self.token_url:
            raise ValueError("set token_url too, or these credentials would be sent to GCN")
        return self
