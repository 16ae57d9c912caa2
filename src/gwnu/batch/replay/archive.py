"""Files and folders of alerts and neutrinos, sorted by superevent for a replay."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from gwnu.disk import read_file
from gwnu.io.gw.lvk_json import write_alert
from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.loading import sort_neutrinos
from gwnu.io.paths import files_in, with_detector
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError, located
from gwnu.model.events import GwAlert, Neutrino, Record, Sample, TrackList, notes_of
from gwnu.observation.duplicates import check_ids, distinct


@dataclass(frozen=True)
class ArchivedEvent:
    """What the files hold of one superevent."""

    alerts: list[tuple[GwAlert, bytes]] = field(default_factory=list)  # each with its bytes
    lists: list[TrackList] = field(default_factory=list)

    @property
    def gw_times_s(self) -> list[float]:
        return [alert.trigger.time_s for alert, _ in self.alerts if alert.trigger]


def read_archive(
    paths: Iterable[Path], column_mapping: ColumnMapping, warn: Callable[[str], None]
) -> tuple[list[ArchivedEvent], list[Neutrino]]:
    """Of two records of one neutrino, that in the later file counts as the later."""
    events: dict[tuple[str, bool], ArchivedEvent] = defaultdict(ArchivedEvent)
    records: list[Record] = []
    named = map(with_detector, paths)
    for detector, path in ((name, path) for name, top in named for path in files_in([top])):
        with located(path):
            messages = read_messages(data := read_file(path), column_mapping.for_detector(detector))
            own, lists = sort_neutrinos([m for m in messages if not isinstance(m, GwAlert)])
            if any(record.sample is Sample.FOLLOWUP for record in own):
                raise InputError("follow-up tracks count only in IceCube's own lists")
        records += own
        for note in notes_of(own):
            warn(f"{path}: {note}")
        for listed in lists:
            events[listed.superevent_id, listed.test].lists.append(listed)
        for alert in (message for message in messages if isinstance(message, GwAlert)):
            alone = data if len(messages) == 1 else write_alert(alert)
            events[alert.superevent_id, alert.test].alerts.append((alert, alone))
    check_ids(records)
    column_mapping.check_all_found()
    for (name, _), event in events.items():
        if not event.alerts:
            warn(f"IceCube's follow-up of {name} is left out: no alert here is of that superevent")
    return [events[key] for key in sorted(events) if events[key].alerts], distinct(records)
