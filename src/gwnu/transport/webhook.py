"""A webhook sink, signed as Standard Webhooks specifies. No error names its URL: it is a secret."""

import base64
import hmac
import json
import socket
import ssl
import time
from email.utils import parsedate_to_datetime

import httpx

from gwnu.formats.output.summary import write_slack
from gwnu.model.sinks import WebhookSink, signing_key
from gwnu.transport.errors import TransportError
from gwnu.version import VERSION

# The receiver will never take this notice. Any other answer may pass: a 404 in a deployment, say.
_REFUSALS = (400, 410, 413, 415, 422)


class Webhook:
    def __init__(self, settings: WebhookSink) -> None:
        self._settings, self._url = settings, settings.url.get_secret_value()
        self._client = httpx.Client(
            timeout=settings.timeout_s,
            headers={"content-type": "application/json", "user-agent": f"gwnu/{VERSION}"},
        )

    def send(self, body: str) -> None:
        notice = json.loads(body)
        content = write_slack(notice) if self._settings.format == "slack" else body.encode()
        timestamp = str(int(time.time()))  # of this attempt, and the receiver checks it
        headers = {"webhook-id": notice["id"], "webhook-timestamp": timestamp}
        if self._settings.secret:
            signed = f"{notice['id']}.{timestamp}.".encode() + content
            digest = hmac.digest(signing_key(self._settings.secret), signed, "sha256")
            headers["webhook-signature"] = "v1," + base64.b64encode(digest).decode()
        try:
            # The status is all that matters, so a body that never ends cannot hold us.
            with self._client.stream("POST", self._url, content=content, headers=headers) as reply:
                status = reply.status_code
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise TransportError(f"no answer ({type(error).__name__})") from None
        if not reply.is_success:
            raise TransportError(
                f"answered {status} {httpx.codes.get_reason_phrase(status)}",
                permanent=status in _REFUSALS,
                retry_after_s=_seconds(reply.headers.get("retry-after", "")),
            )

    def check(self) -> str:
        url = httpx.URL(self._url)
        secure = url.scheme == "https"
        address = url.host, url.port or (443 if secure else 80)
        try:
            with socket.create_connection(address, self._settings.timeout_s) as connection:
                if secure:
                    httpx.create_ssl_context().wrap_socket(
                        connection, server_hostname=url.host
                    ).close()
        except ssl.SSLError as error:
            raise TransportError(f"TLS failed ({error.reason}); check its certificate") from None
        except OSError as error:
            cause = error.strerror or "timed out"
            raise TransportError(f"cannot connect ({cause}); check the url and receiver") from None
        return "its host accepts connections; nothing was posted"

    def close(self) -> None:
        self._client.close()


def _seconds(retry_after: str) -> float | None:
    """Retry-After is a count of seconds or an HTTP date."""
    if retry_after.isascii() and retry_after.isdigit():
        return float(retry_after)
    try:
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0)
    except (ValueError, OverflowError):
        return None
