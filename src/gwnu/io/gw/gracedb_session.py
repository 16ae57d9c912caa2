"""ligo-gracedb's client, restricted to one host, with timeouts, retries and a size limit."""

import io
from http import HTTPStatus
from time import monotonic, sleep
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
import urllib3
from ligo.gracedb import rest

from gwnu.model.errors import TransportError
from gwnu.model.input_limits import MAX_MESSAGE_BYTES, MIB

_MAX_REDIRECTS = 5
_FIRST_PAUSE_S = 0.25
# The longest wait between attempts. If the server asks for more, the error is raised to the caller.
_LONGEST_PAUSE_S = 5.0
# The socket timeout catches a silent server, but not a slow one. So a whole download is also
# limited, to this multiple of the timeout.
_TIMEOUTS_PER_DOWNLOAD = 10
_RETRYABLE_STATUSES = {
    HTTPStatus.REQUEST_TIMEOUT,
    HTTPStatus.CONFLICT,
    HTTPStatus.TOO_MANY_REQUESTS,
}


class NotFoundError(TransportError):
    """The error for a 404 response: the resource does not exist, or is not public."""


class Session(rest.GraceDb):  # type: ignore[misc]
    """A GraceDB session. Every call of the library goes through `request` and its limits."""

    def __init__(self, url: str, timeout_s: float, retries: int, authenticate: bool) -> None:
        super().__init__(url, force_noauth=not authenticate, fail_if_noauth=authenticate, retries=0)
        # Remove the library's hooks, which would read error pages without a size limit.
        self.hooks: dict[str, Any] = {"response": []}
        self.name = f"GraceDB at {self.host}"
        self._origin = urlsplit(url)
        self._timeout_s = timeout_s
        self._retries = retries
        # Given no auth at all, requests would send a password from ~/.netrc.
        self._request_auth = None if authenticate else lambda request: request

    def request(self, method: str, url: str, **_: object) -> requests.Response:
        """Send a request, retrying temporary failures with exponential back-off."""
        for attempt in range(self._retries):
            try:
                return self._follow(method, url)
            except TransportError as error:
                pause_s = error.retry_after_s or min(_FIRST_PAUSE_S * 2**attempt, _LONGEST_PAUSE_S)
                if error.permanent or pause_s > _LONGEST_PAUSE_S:
                    raise
            sleep(pause_s)
        return self._follow(method, url)

    def get_redirect_target(self, response: requests.Response) -> None:
        """Stop `requests` from following redirects. The library has no option to turn that off."""

    def forget_links(self) -> None:
        """Clear the library's cache, so that it reads the root of the API again."""
        self._service_info = None

    def _follow(self, method: str, url: str) -> requests.Response:
        """Send a request, following redirects only within the configured host."""
        origin = self._origin
        for _ in range(_MAX_REDIRECTS):
            # Use only the path and query of a link. GraceDB's links sometimes say http, not https.
            url = urlsplit(url)._replace(scheme=origin.scheme, netloc=origin.netloc).geturl()
            response = self._fetch(method, url)
            if not response.is_redirect:
                return response
            url = urljoin(url, response.headers["Location"])
            target = urlsplit(url)
            if (target.hostname, target.port) != (origin.hostname, origin.port):
                raise TransportError(
                    f"{self.name} redirects to {target.netloc!r}, which is not the configured host",
                    permanent=True,
                    code="redirect-refused",
                )
        raise TransportError(
            f"{self.name} redirects in a loop", permanent=True, code="redirect-loop"
        )

    def _fetch(self, method: str, url: str) -> requests.Response:
        """Send one HTTP request, and return the response with its whole body in memory."""
        try:
            with super().request(
                method, url, auth=self._request_auth, timeout=self._timeout_s, stream=True
            ) as response:
                self._check_status(response)
                body = self._download(response)
        except (requests.Timeout, urllib3.exceptions.ReadTimeoutError):
            raise TransportError(
                f"{self.name} did not answer in {self._timeout_s:g} s", code="timeout"
            ) from None
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise TransportError(
                f"{self.name} cannot be read: {_root_cause(error)}", code="service-unavailable"
            ) from None
        response.raw = body
        return response

    def _check_status(self, response: requests.Response) -> None:
        """Raise TransportError unless the status is 200 or a redirect."""
        status = response.status_code
        if status == HTTPStatus.OK or response.is_redirect:
            return
        message = f"{self.name} answered {status} for {urlsplit(response.url).path}"
        if status == HTTPStatus.NOT_FOUND:
            raise NotFoundError(message, permanent=True, code="not-in-gracedb")
        retry_after = response.headers.get("Retry-After", "")
        raise TransportError(
            message,
            permanent=status < HTTPStatus.INTERNAL_SERVER_ERROR
            and status not in _RETRYABLE_STATUSES,
            retry_after_s=float(retry_after[:9]) if retry_after.isdecimal() else None,
            code="http-error",
        )

    def _download(self, response: requests.Response) -> io.BytesIO:
        """Read and decompress the body, within the limits on size and total time."""
        allowed_s = _TIMEOUTS_PER_DOWNLOAD * self._timeout_s
        deadline_s = monotonic() + allowed_s
        body = io.BytesIO()
        while piece := response.raw.read1(MIB, decode_content=True):
            body.write(piece)
            if body.tell() > MAX_MESSAGE_BYTES:
                limit = f"the limit of {MAX_MESSAGE_BYTES // MIB} MiB"
                raise TransportError(
                    f"{self.name} sent more than {limit}", permanent=True, code="file-too-large"
                )
            if monotonic() > deadline_s:
                raise TransportError(
                    f"{self.name} took over {allowed_s:g} s to send a file", code="timeout"
                )
        body.seek(0)
        return body


def _root_cause(error: BaseException) -> str:
    """Return the innermost cause of an error, such as "Connection refused"."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return getattr(error, "strerror", None) or repr(error)
