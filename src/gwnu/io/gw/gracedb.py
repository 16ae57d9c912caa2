"""GraceDB, where LVK keeps every alert and sky map as a file of its superevent."""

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
# From worst to best. Other FITS files are not the GW's own map, but a GRB's or a combined one.
_PIPELINES = ("mly", "olib", "cwb", "amplfi", "bayestar", "lalinference", "bilby")
_MAP_NAME = re.compile(rf"({'|'.join(_PIPELINES)})[\w.-]*\.fits(\.gz)?", re.IGNORECASE)


class _Root(BaseModel):
    links: dict[str, object]
    templates: dict[str, object]


class _Superevent(BaseModel):
    superevent_id: SupereventId
    t_0: float  # GPS


class _Links(BaseModel):
    next: str | None = None


class _Page(BaseModel):
    superevents: list[_Superevent]
    links: _Links = _Links()


class GraceDb:
    """A client for one thread, which contacts no host but that of `url`.

    Trouble with the service or the network raises TransportError. A superevent or a file that
    does not exist, or is not public, raises InputError.
    """

    def __init__(
        self, url: str, timeout_s: float = 30, retries: int = 3, authenticate: bool = False
    ) -> None:
        if not re.match(r"https?://[\w\[]", url):
            raise InputError(f"GraceDB's address, {abbreviated(url)}, is not an http or https URL")
        try:
            self._session = Session(url, timeout_s, retries, authenticate)
        except RuntimeError as error:  # how igwn-auth-utils says that it found none
            raise TransportError(f"no credentials for GraceDB: {error}", permanent=True) from None

    def check(self) -> None:
        """Raise TransportError unless the service answers, and as GraceDB does."""
        self._session.forget_links()
        with self._api():
            pass

    def close(self) -> None:
        self._session.close()

    def alerts(self, superevent_id: str) -> list[bytes]:
        """Every public alert, oldest first by its name: JSON, or VOEvents if there is none."""
        names = _alert_names(superevent_id, self._file_names(superevent_id))
        return [self._file(superevent_id, name) for name in names]

    def latest_alert(self, superevent_id: str) -> bytes:
        """The alert that stands: a retraction if there is one, or else the newest."""
        names = _alert_names(superevent_id, self._file_names(superevent_id))
        if not names:
            raise InputError(f"GraceDB has no public alert for {superevent_id}")
        newest_versions = {name.partition(",")[0]: name for name in names}.values()
        candidates = []
        for name in newest_versions:
            data = self._file(superevent_id, name)
            with located(f"GraceDB's {name}"):
                alert = _only_alert(data)
            candidates.append((alert.kind is AlertKind.RETRACTION, alert.created_s, data))
        return max(reversed(candidates), key=lambda candidate: candidate[:2])[2]

    def skymap(self, alert: GwAlert) -> bytes:
        """The map that an alert names, or else the best that its superevent has."""
        name = alert.skymap_name or _best_map(self._file_names(alert.superevent_id))
        if name is None:
            raise InputError(f"GraceDB has no public sky map for {alert.superevent_id}")
        data = self._file(alert.superevent_id, name)
        if not is_fits(data):
            raise InputError(f"GraceDB's {name} of {alert.superevent_id} is not a FITS file")
        return data

    def superevents(self, since_s: float, until_s: float) -> Iterator[str]:
        """The ids of superevents that happened in this span, ends included, each once."""
        first, last = to_gps(since_s), to_gps(until_s)
        seen = set()
        for row in self._search(f"{math.floor(first)} .. {math.ceil(last)}"):
            # A superevent that is added meanwhile pushes a row onto the next page as well.
            if first <= row.t_0 <= last and row.superevent_id not in seen:
                seen.add(row.superevent_id)
                yield row.superevent_id

    def _search(self, query: str) -> Iterator[_Superevent]:
        """Page through a listing. The library's own loop would never leave a circle of pages."""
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
        raise TransportError(f"the listing of {self._session.name} never ends", permanent=True)

    def _file_names(self, superevent_id: str) -> list[str]:
        with self._api(missing=f"superevent {superevent_id}") as session:
            return list(session.files(_safe(superevent_id)).json().keys())

    def _file(self, superevent_id: str, name: str) -> bytes:
        with self._api(missing=f"file {name} for {superevent_id}") as session:
            return session.files(_safe(superevent_id), quote(name, safe=",")).getvalue()

    @contextmanager
    def _api(self, missing: str | None = None) -> Iterator[Session]:
        """The session, with its failures as our errors. `missing` is what a 404 would mean."""
        at_root = True
        try:
            _Root.model_validate(self._session.service_info)  # fetched once
            at_root = False
            yield self._session
        except NotFoundError:
            if at_root or missing is None:
                raise
            raise InputError(f"GraceDB has no public {missing}") from None
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):  # the library trusts answers
            self._session.forget_links()
            raise TransportError(f"{self._session.name} does not answer as its API does") from None


def _safe(superevent_id: str) -> str:
    with located(abbreviated(superevent_id)):
        return checked_superevent_id(superevent_id)


def _only_alert(data: bytes) -> GwAlert:
    match read_messages(data):
        case [GwAlert() as alert]:
            return alert
    raise InputError("not an LVK alert")


def _alert_names(superevent_id: str, names: Iterable[str]) -> list[str]:
    """`S1-initial.json,0` and the like, or failing those `S1-2-Initial.xml,0`, in order."""
    names = _distinct(names)
    for form in (rf"(?P<serial>){_KIND}\.json", rf"(?P<serial>\d{{1,9}})-{_KIND}\.xml"):
        pattern = re.compile(rf"{superevent_id}-{form}(,(?P<version>\d{{1,9}}))?", re.IGNORECASE)
        if matches := list(filter(None, map(pattern.fullmatch, names))):
            return [match[0] for match in sorted(matches, key=_sequence)]
    return []


def _sequence(name: re.Match[str]) -> tuple[int, int, int]:
    kind = AlertKind(name["kind"].lower().replace("_", ""))
    return int(name["serial"] or 0), _KINDS.index(kind), int(name["version"] or 0)


def _distinct(names: Iterable[str]) -> list[str]:
    """GraceDB lists each version of a file, and the newest again without its number."""
    names = list(names)
    versioned = {name.partition(",")[0] for name in names if "," in name}
    return [name for name in names if name not in versioned]


def _best_map(names: Iterable[str]) -> str | None:
    """By pipeline, then multi-order before flat, then the newest version that is public."""
    ranked = []
    for name in names:
        stem, _, version = name.partition(",")
        if match := _MAP_NAME.fullmatch(stem):
            number = int(version) if version.isascii() and version.isdigit() else -1
            ranked.append(
                (_PIPELINES.index(match[1].lower()), "multiorder" in stem, stem, number, name)
            )
    return max(ranked)[-1] if ranked else None
