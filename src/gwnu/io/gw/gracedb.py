"""A client for GraceDB, where LVK keeps every alert and sky map as a file of its superevent."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from urllib.parse import quote, urlencode

from pydantic import BaseModel

from gwnu.io.fields import SupereventId, abbreviated, checked_superevent_id
from gwnu.io.gw.gracedb_session import NotFoundError, Session
from gwnu.io.messages import is_fits, read_messages
from gwnu.io.timestamps import to_gps
from gwnu.model.errors import InputError, TransportError, located
from gwnu.model.events import AlertKind, GwAlert

_MAX_PAGES = 5000
_PAGE_ROWS = 100
_KINDS = list(AlertKind)
_KIND = "(?P<kind>early_?warning|preliminary|initial|update|retraction)"
# Sky map pipelines, from least to most preferred. Other FITS files are GRB maps or combined maps.
_PIPELINES = ("mly", "olib", "cwb", "amplfi", "bayestar", "lalinference", "bilby")
_MAP_NAME = re.compile(rf"({'|'.join(_PIPELINES)})[\w.-]*\.fits(\.gz)?", re.IGNORECASE)


class _Root(BaseModel):
    """The API's root document, which shows that the server is a GraceDB."""

    links: dict[str, object]
    templates: dict[str, object]


class _Superevent(BaseModel):
    """One row of a listing of superevents."""

    superevent_id: SupereventId
    t_0: float  # the event's time, in GPS seconds


class _Links(BaseModel):
    next: str | None = None


class _Page(BaseModel):
    """One page of a listing of superevents."""

    superevents: list[_Superevent]
    links: _Links = _Links()


class GraceDb:
    """A GraceDB client that contacts only the host in `url`. It is not thread-safe.

    A failure of the service or the network raises TransportError. A superevent or a file that does
    not exist, or is not public, raises InputError.
    """

    def __init__(
        self, url: str, timeout_s: float = 30, retries: int = 3, authenticate: bool = False
    ) -> None:
        if not re.match(r"https?://[\w\[]", url):
            raise InputError(
                f"GraceDB's address, {abbreviated(url)}, is not an http or https URL",
                code="bad-setting",
            )
        try:
            self._session = Session(url, timeout_s, retries, authenticate)
        except RuntimeError as error:  # igwn-auth-utils raises this if it finds no credentials.
            raise TransportError(
                f"no credentials for GraceDB: {error}", permanent=True, code="no-credentials"
            ) from None

    def check(self) -> None:
        """Raise TransportError unless the server responds with GraceDB's API."""
        self._session.forget_links()
        with self._api():
            pass

    def close(self) -> None:
        self._session.close()

    def alerts(self, superevent_id: str) -> list[bytes]:
        """Return every public alert, in the order that the file names imply, oldest first.

        These are the JSON alerts, or the VOEvents if the superevent has no JSON alerts.
        """
        names = _alert_names(superevent_id, self._file_names(superevent_id))
        return [self._file(superevent_id, name) for name in names]

    def latest_alert(self, superevent_id: str) -> bytes:
        """Return the current alert: the retraction if there is one, or else the newest alert."""
        names = _alert_names(superevent_id, self._file_names(superevent_id))
        if not names:
            raise InputError(
                f"GraceDB has no public alert for {superevent_id}", code="not-in-gracedb"
            )
        newest_versions = {name.partition(",")[0]: name for name in names}.values()
        candidates = []
        for name in newest_versions:
            data = self._file(superevent_id, name)
            with located(f"GraceDB's {name}"):
                alert = _only_alert(data)
            candidates.append((alert.kind is AlertKind.RETRACTION, alert.created_s, data))
        # Reversing makes the later file name win if two alerts have the same time.
        return max(reversed(candidates), key=lambda candidate: candidate[:2])[2]

    def skymap(self, alert: GwAlert) -> bytes:
        """Return the FITS map that an alert names, or else the best map of its superevent."""
        name = alert.skymap_name or _best_map(self._file_names(alert.superevent_id))
        if name is None:
            raise InputError(
                f"GraceDB has no public sky map for {alert.superevent_id}", code="no-sky-map"
            )
        data = self._file(alert.superevent_id, name)
        if not is_fits(data):
            raise InputError(
                f"GraceDB's {name} of {alert.superevent_id} is not a FITS file", code="not-fits"
            )
        return data

    def superevents(self, since_s: float, until_s: float) -> Iterator[str]:
        """Yield the id of each superevent between two POSIX times, inclusive, once."""
        first_gps, last_gps = to_gps(since_s), to_gps(until_s)
        seen = set()
        for row in self._search(f"{math.floor(first_gps)} .. {math.ceil(last_gps)}"):
            # A superevent that is added while we page makes a row repeat on the next page.
            if first_gps <= row.t_0 <= last_gps and row.superevent_id not in seen:
                seen.add(row.superevent_id)
                yield row.superevent_id

    def _search(self, query: str) -> Iterator[_Superevent]:
        """Yield the rows of a query, page by page.

        The paging loop of the ligo-gracedb library is not used, since it would never end if the
        pages linked in a circle.
        """
        with self._api() as session:
            link = f"{session.links['superevents']}?"
        link += urlencode({"query": query, "count": _PAGE_ROWS})
        visited: set[str] = set()
        while link not in visited and len(visited) < _MAX_PAGES:
            visited.add(link)
            with self._api() as session:
                page = _Page.model_validate_json(session.get(link).content)
            yield from page.superevents
            if not page.links.next:
                return
            link = page.links.next
        raise TransportError(
            f"the listing of {self._session.name} never ends",
            permanent=True,
            code="endless-listing",
        )

    def _file_names(self, superevent_id: str) -> list[str]:
        with self._api(missing=f"superevent {superevent_id}") as session:
            return list(session.files(_checked_id(superevent_id)).json().keys())

    def _file(self, superevent_id: str, name: str) -> bytes:
        with self._api(missing=f"file {name} for {superevent_id}") as session:
            return session.files(_checked_id(superevent_id), quote(name, safe=",")).getvalue()

    @contextmanager
    def _api(self, missing: str | None = None) -> Iterator[Session]:
        """Yield the session, and turn its failures into InputError or TransportError.

        `missing` describes the thing requested, for the InputError that a 404 response becomes.
        """
        at_root = True
        try:
            _Root.model_validate(self._session.service_info)  # The library caches this request.
            at_root = False
            yield self._session
        except NotFoundError:
            if at_root or missing is None:
                raise
            raise InputError(f"GraceDB has no public {missing}", code="not-in-gracedb") from None
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            # The library does not validate responses, so an unexpected one raises any of these.
            self._session.forget_links()
            raise TransportError(
                f"{self._session.name} does not answer as its API does", code="bad-response"
            ) from None


def _checked_id(superevent_id: str) -> str:
    """Return the id, after checking that it cannot alter the path of a URL."""
    with located(abbreviated(superevent_id)):
        return checked_superevent_id(superevent_id)


def _only_alert(data: bytes) -> GwAlert:
    """Parse data that must hold exactly one GW alert."""
    match read_messages(data):
        case [GwAlert() as alert]:
            return alert
    raise InputError("not an LVK alert", code="not-a-gw")


def _alert_names(superevent_id: str, names: Iterable[str]) -> list[str]:
    """Return the names of the alert files, oldest first.

    These are names like `S1-initial.json,0` or, if there are none, like `S1-2-Initial.xml,0`.
    """
    names = _without_aliases(names)
    for name_pattern in (rf"(?P<serial>){_KIND}\.json", rf"(?P<serial>\d{{1,9}})-{_KIND}\.xml"):
        pattern = re.compile(
            rf"{superevent_id}-{name_pattern}(,(?P<version>\d{{1,9}}))?", re.IGNORECASE
        )
        if matches := list(filter(None, map(pattern.fullmatch, names))):
            return [match[0] for match in sorted(matches, key=_alert_sort_key)]
    return []


def _alert_sort_key(name: re.Match[str]) -> tuple[int, int, int]:
    """Return the sort key of an alert's file name: serial number, alert type, file version."""
    kind = AlertKind(name["kind"].lower().replace("_", ""))
    return int(name["serial"] or 0), _KINDS.index(kind), int(name["version"] or 0)


def _without_aliases(names: Iterable[str]) -> list[str]:
    """Drop the unversioned names, under which GraceDB lists each file's newest version again."""
    names = list(names)
    versioned = {name.partition(",")[0] for name in names if "," in name}
    return [name for name in names if name not in versioned]


def _best_map(names: Iterable[str]) -> str | None:
    """Return the name of the best sky map, or None if there is no map.

    Maps rank by pipeline, then multi-order above flat, then by the file name that sorts last, and
    then by the highest version.
    """
    ranked = []
    for name in names:
        stem, _, version = name.partition(",")
        if match := _MAP_NAME.fullmatch(stem):
            number = int(version) if version.isascii() and version.isdigit() else -1
            ranked.append(
                (_PIPELINES.index(match[1].lower()), "multiorder" in stem, stem, number, name)
            )
    return max(ranked)[-1] if ranked else None
