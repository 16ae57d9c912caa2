"""Which events a catalogue has: their names, properties, and maps in order of preference."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import astuple, dataclass, replace
from pathlib import Path

from gwnu.batch.catalogue.results import SkippedEvent
from gwnu.io.gw.candidate import Gw, gw_bytes, gw_label, is_id
from gwnu.io.gw.event_properties import EventProperties
from gwnu.io.gw.file_header import NotAGwError, read_gw_header
from gwnu.io.paths import files_in
from gwnu.io.tables.column_names import plain_name
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert
from gwnu.model.times import gw_name
from gwnu.observation.map_choice import (
    SAME_EVENT_S,
    GwFile,
    group_by_event,
    is_retracted,
    map_preference,
)
from gwnu.settings.daemon import GraceDbSettings

_NAME = re.compile(r"(?<![A-Za-z])(?:GW\d{6}(?:_\d{6})?(?!\d)|S\d{6}[a-z]{1,4}(?![a-z]))")
_ENDINGS = re.compile(r"(\.(multiorder|fits?|json|avro|xml|gz))*(,\d+)?$", re.IGNORECASE)


@dataclass(frozen=True)
class CatalogueCandidate:
    name: str
    time_s: float
    maps: tuple[GwFile, ...]  # the best first
    alert: GwAlert | None  # the newest
    properties: EventProperties | None


class EventSelector:
    def __init__(self, table: Sequence[EventProperties], gracedb: GraceDbSettings) -> None:
        self._table, self._gracedb = table, gracedb
        self.set_aside: list[SkippedEvent] = []
        self._unread: dict[Path, str] = {}  # and why

    def candidates(
        self, gws: Iterable[Gw], others: Set[Path], kinds: Set[str]
    ) -> list[CatalogueCandidate]:
        """`others` are the files of neutrinos and the like, which a folder may hold too."""
        known = {row.kind for row in self._table if row.kind}
        if kinds and not known:
            raise InputError("kind: that takes a table of events with masses, or a column `kind`")
        for kind in sorted(kinds - known - {"BNS", "NSBH", "BBH"}):
            raise InputError(f"kind: {kind!r} is none of the table's, {', '.join(sorted(known))}")
        found = [each for gw in gws for each in self._found(gw, others)]
        if not found:
            causes = [*self._unread.items(), *map(astuple, self.set_aside)]
            first = "".join(f"; {name}: {cause}" for name, cause in causes[:1])
            raise InputError(f"there is no usable map or alert{first}")
        if not all(each.is_mock for each in found):
            for mock in (each for each in found if each.is_mock):
                self.skip(mock.path, "is a mock or a test, among real events")
            found = [each for each in found if not each.is_mock]
        events = _with_own_names([*self._events(found)])
        for file, cause in self._unread.items():
            is_lost = (name := _name_in(file)) and all(name != each.name for each in events)
            self.skip(*((name, f"{file}: {cause}") if is_lost else (file, cause)))
        subjects = []
        for subject in events:
            own = (subject.properties or EventProperties()).kind or "not in the table"
            if kinds and own not in kinds:
                self.skip(subject.name, f"its kind is {own}")
            else:
                subjects.append(subject)
        return subjects

    def skip(self, name: object, reason: object) -> None:
        self.set_aside.append(SkippedEvent(name=str(name), reason=str(reason)))

    def _found(self, gw: Gw, others: Set[Path]) -> Iterator[GwFile]:
        path = Path(gw_label(gw))
        if isinstance(gw, Mapping) or is_id(path):
            try:
                yield replace(read_gw_header(path, data := gw_bytes(gw, self._gracedb)), data=data)
            except InputError as error:
                self.skip(path, error)
            return
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        for file in (file for file in files_in([path]) if file.resolve() not in others):
            try:
                yield self._timed(read_gw_header(file, gw_bytes(file, None)))
            except InputError as error:
                if isinstance(error, NotAGwError) and file == path:
                    raise InputError(f"{file}: {error}; each list needs its --neutrinos") from None
                self._unread[file] = str(error)

    def _timed(self, found: GwFile) -> GwFile:
        if found.alert or found.time_s:
            return found
        row = self._properties(_name_in(found.path), None)
        if not (row and row.time_s):
            raise InputError("its header gives no time, and no table of events has its name")
        return replace(found, time_s=row.time_s)

    def _events(self, found: Iterable[GwFile]) -> Iterator[CatalogueCandidate]:
        for event in group_by_event(found):
            maps = sorted(event, key=map_preference, reverse=True)
            alerts = [each.alert for each in maps if each.alert]
            alert = max(alerts, key=lambda each: each.created_s, default=None)
            names = filter(None, (_name_in(each.path) for each in maps))
            name = alert.superevent_id if alert else next(names, None)
            if is_retracted(event) or not (time_s := maps[0].time_s):
                self.skip(name, "it was retracted")
                continue
            row = self._properties(name, time_s)
            name = name or (row and row.name) or _ENDINGS.sub("", maps[0].path.name)
            # A map that must be fetched is asked for only where there is no other.
            maps = [each for each in maps if each.has_map] or maps[:1]
            yield CatalogueCandidate(name, time_s, tuple(maps), alert, row)

    def _properties(self, name: str | None, time_s: float | None) -> EventProperties | None:
        """Each from the first row that has it. A row goes by its time, where both have one."""
        times_s = [time_s + dt_s for dt_s in (-1, 0, 1)] if time_s else []
        names = {_plain(each) for each in (name, *map(gw_name, times_s)) if each}
        rows = [
            row
            for row in self._table
            if (
                abs(row.time_s - time_s) <= SAME_EVENT_S
                if row.time_s and time_s
                else row.name and _plain(row.name) in names
            )
        ]
        firsts = (
            next((v for v in each if v is not None), None) for each in zip(*rows, strict=True)
        )
        return EventProperties._make(firsts) if rows else None


def _plain(name: str) -> str:
    return plain_name(name).removeprefix("gw")


def _name_in(path: Path) -> str | None:
    match = _NAME.search(path.name) or _NAME.fullmatch(path.parent.name)
    return match[0] if match else None


def _with_own_names(subjects: list[CatalogueCandidate]) -> list[CatalogueCandidate]:
    """Each name can be that of a folder. Events that would share one are named for their times."""
    names = [re.sub(r"[^\w.+-]+", "_", each.name).lstrip(".")[:100] for each in subjects]
    counts = Counter(name.lower() for name in names)
    return [
        replace(each, name=name if name and counts[name.lower()] == 1 else gw_name(each.time_s))
        for each, name in zip(subjects, names, strict=True)
    ]
