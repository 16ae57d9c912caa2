"""A webhook sink, signed as Standard Webhooks specifies. No error names its URL: it is a secret."""

import base64
import hmac
import json
import ssl
import time
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any

import httpx

from gwnu.io.notices.summary import write_slack
from gwnu.model.errors import InputError, TransportError
from gwnu.settings.sinks import WebhookSink, signing_key
from gwnu.version import VERSION


class _Connected(Exception):  # noqa: N818
    """Ends a check. Its text says what was reached."""


class Webhook:
    def __init__(self, settings: WebhookSink) -> None:
        self._settings, self._url = settings, settings.url.get_secret_value()
        try:
            self._client = httpx.Client(
                timeout=settings.timeout_s,
                headers={"content-type": "application/json", "user-agent": f"gwnu/{VERSION}"},
            )
        except (ValueError, ImportError, httpx.InvalidURL):  # their words may hold a password
            raise InputError(
                f"{settings.name}: HTTP_PROXY, HTTPS_PROXY, ALL_PROXY or NO_PROXY cannot be used; "
                "a proxy must be an http:// or https:// URL"
            ) from None

    def send(self, body: str, previous: str | None = None) -> None:
        notice = json.loads(body)
        content = (
            write_slack(notice, json.loads(previous or "null"))
            if self._settings.format == "slack"
            else body.encode()
        )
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
                # Any other may pass: receivers answer 400 for a stale secret or a skewed clock.
                permanent=status == HTTPStatus.GONE,
                answered=True,
                retry_after_s=_seconds(reply.headers.get("retry-after", "")),
            )

    def check(self) -> str:
        """Go the way that `send` does, through any proxy, and stop before the request."""
        try:
            self._client.head(self._url, extensions={"trace": _stop_before_request})
        except _Connected as connected:
            return f"{connected} accepts connections; nothing was posted"
        except httpx.ProxyError as error:
            raise TransportError(f"the proxy refuses a tunnel ({error})") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise TransportError(_why_not_connected(error)) from None
        raise AssertionError("the request was not stopped")

    def close(self) -> None:
        self._client.close()


def _stop_before_request(step: str, details: dict[str, Any]) -> None:
    if step.endswith("send_request_headers.started") and details["request"].method != b"CONNECT":
        # Plain HTTP has no tunnel, so only a request would show what lies beyond the proxy.
        direct = details["request"].url.target.startswith(b"/")
        raise _Connected("its host" if direct else "the proxy")


def _why_not_connected(error: BaseException) -> str:
    while not isinstance(error, OSError) and (cause := error.__cause__ or error.__context__):
        error = cause
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check its certificate"
    words = (error.strerror or "timed out") if isinstance(error, OSError) else type(error).__name__
    return f"cannot connect ({words}); check the url, the receiver and any proxy"


def _seconds(retry_after: str) -> float | None:
    """Retry-After is a count of seconds or an HTTP date."""
    if retry_after.isascii() and retry_after.isdigit():
        return float(retry_after)
    try:
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0)
    except (ValueError, OverflowError):
        return None
