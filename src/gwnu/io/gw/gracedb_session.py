"""ligo-gracedb's client, held to one host and given timeouts, retries and a limit on size."""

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
_LONGEST_PAUSE_S = 5.0  # a longer wait is the caller's to schedule
_TIMEOUTS_PER_DOWNLOAD = 10  # the timeout itself only notices silence, not a trickle
_TRY_AGAIN = {HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.CONFLICT, HTTPStatus.TOO_MANY_REQUESTS}


class NotFoundError(TransportError):
    """GraceDB has no such thing, or none that is public."""


class Session(rest.GraceDb):  # type: ignore[misc]
    """Every call of the library passes through `request`, and so through its guards."""

    def __init__(self, url: str, timeout_s: float, retries: int, authenticate: bool) -> None:
        super().__init__(url, force_noauth=not authenticate, fail_if_noauth=authenticate, retries=0)
        self.hooks: dict[str, Any] = {"response": []}  # the library's read error pages unbounded
        self.name = f"GraceDB at {self.host}"
        self._origin = urlsplit(url)
        self._timeout_s = timeout_s
        self._retries = retries
        # Given no auth at all, requests would send a password from ~/.netrc.
        self._request_auth = None if authenticate else lambda request: request

    def request(self, method: str, url: str, **_: object) -> requests.Response:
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
        """Keep requests from following redirects, which the library gives no way to turn off."""

    def forget_links(self) -> None:
        """Have the library read the root of the API again."""
        self._service_info = None

    def _follow(self, method: str, url: str) -> requests.Response:
        origin = self._origin
        for _ in range(_MAX_REDIRECTS):
            # A link gives only its path and query. GraceDB's own have been seen to say http.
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
                )
        raise TransportError(f"{self.name} redirects in a loop", permanent=True)

    def _fetch(self, method: str, url: str) -> requests.Response:
        try:
            with super().request(
                method, url, auth=self._request_auth, timeout=self._timeout_s, stream=True
            ) as response:
                self._check_status(response)
                body = self._download(response)
        except (requests.Timeout, urllib3.exceptions.ReadTimeoutError):
            raise TransportError(f"{self.name} did not answer in {self._timeout_s:g} s") from None
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise TransportError(f"{self.name} cannot be read: {_root_cause(error)}") from None
        response.raw = body
        return response

    def _check_status(self, response: requests.Response) -> None:
        status = response.status_code
        if status == HTTPStatus.OK or response.is_redirect:
            return
        message = f"{self.name} answered {status} for {urlsplit(response.url).path}"
        if status == HTTPStatus.NOT_FOUND:
            raise NotFoundError(message, permanent=True)
        wait = response.headers.get("Retry-After", "")
        raise TransportError(
            message,
            permanent=status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _TRY_AGAIN,
            retry_after_s=float(wait[:9]) if wait.isdecimal() else None,
        )

    def _download(self, response: requests.Response) -> io.BytesIO:
        allowed_s = _TIMEOUTS_PER_DOWNLOAD * self._timeout_s
        deadline_s = monotonic() + allowed_s
        body = io.BytesIO()
        while piece := response.raw.read1(MIB, decode_content=True):
            body.write(piece)
            if body.tell() > MAX_MESSAGE_BYTES:
                limit = f"the limit of {MAX_MESSAGE_BYTES // MIB} MiB"
                raise TransportError(f"{self.name} sent more than {limit}", permanent=True)
            if monotonic() > deadline_s:
                raise TransportError(f"{self.name} took over {allowed_s:g} s to send a file")
        body.seek(0)
        return body


def _root_cause(error: BaseException) -> str:
    """`Connection refused`, without the layers that requests and urllib3 wrap round it."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return getattr(error, "strerror", None) or repr(error)
