"""Groups GW files into events, and chooses the alert and the sky map with which each is searched.

The newest alert classifies the event. The map is the best one that is usable, which may be older.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import unquote

from gwnu.model.codes import with_code
from gwnu.model.events import AlertKind, GwAlert, Trigger
from gwnu.model.skymap import SkyMap
from gwnu.model.times import DAY_S, iso

SAME_EVENT_S = 2.0  # files whose times differ by no more than this belong to one event
_SAME_SUPEREVENT_S = 60.0  # an early warning's time may be many seconds off
_SIGNIFICANT_P_ASTRO = 0.5  # the threshold at which GW catalogues call an event significant
# An event's name, such as GW170817, GW190521_074359 or S190425z.
_EVENT_NAME = re.compile(r"(?<![A-Za-z])(?:GW\d{6}(?:_\d{6})?(?!\d)|S\d{6}[a-z]{1,4}(?![a-z]))")
# The label of a map that combines all waveforms, and what follows it. In "mixed_cosmo" the word
# names the file of samples from which any waveform's map may come.
_MIXED = re.compile(r"(?<![a-z])mixed(?![a-z]|_(?:no)?cosmo)(.*)")
# Words that may follow "Mixed" without making it a variant, such as Mixed:NSBH:LowSpin.
_NOT_A_VARIANT = {"skymap", "pedatarelease", "multiorder", "fits", "fit", "gz", "v", "copy"}
_PLAIN_MIXED = 2  # the highest value of `_mixed_rank`
# File names that mark the best maps: from a published catalogue, then from parameter estimation.
_PUBLISHED = re.compile("(?i:publication|gwtc|pedatarelease)|Mixed")
_PARAMETER_ESTIMATION = re.compile("bilby|lalinference", re.I)
OLDER_MAP = with_code(
    "The newest alert has no usable map, so an older map is used with the newest classification.",
    "older-map",
)


@dataclass(frozen=True)
class Candidate:
    """A GW trigger with its map."""

    trigger: Trigger
    skymap: SkyMap
    alert: GwAlert | None  # the one whose map it is; None for a bare map without any alert
    warnings: tuple[str, ...] = ()
    p_astro: float | None = None  # from a catalogue; it counts even if the trigger is significant

    @property
    def is_mock(self) -> bool:
        """Whether this is a mock or a test. A bare map is taken to be of a real GW."""
        return bool(self.alert and self.alert.test)


@dataclass(frozen=True)
class PAstroFile:
    """A JSON file that belongs to a bare map, and should give its p_astro."""

    path: Path
    p_astro: float | None
    fault: str | None = None  # why it gives none


@dataclass(frozen=True)
class GwFile:
    """A GW alert or a sky map file, whose map pixels have not been read."""

    path: Path  # only a name, if the data did not come from a file
    time_s: float | None  # None in a retraction, and in a map whose header has no time
    alert: GwAlert | None = None  # without its map
    has_map: bool = True
    data: bytes | None = None  # the contents, only if they did not come from a file
    p_astro_file: PAstroFile | None = None

    @property
    def is_mock(self) -> bool:
        """Whether this is a mock or test alert."""
        return bool(self.alert and self.alert.test)

    @property
    def event_name(self) -> str | None:
        """An alert's superevent id, or the event that a map's path names."""
        return self.alert.superevent_id if self.alert else event_name_in(self.path)


def event_name_in(path: Path) -> str | None:
    """Return the event name in a file's name, or else its folder's name if that is an event's."""
    match = _EVENT_NAME.search(unquote(path.name)) or _EVENT_NAME.fullmatch(path.parent.name)
    return match[0] if match else None


def alert_order(created_s: float, kind: AlertKind) -> tuple[float, int]:
    """Return the sort key of an event's alerts, from oldest to newest.

    Alerts have no revision number, and their times are whole seconds, so the kind breaks ties.
    """
    return created_s, list(AlertKind).index(kind)


def newest_alert(event: Iterable[GwFile]) -> GwAlert | None:
    """Return the newest alert among an event's files, or None if they are all bare maps."""
    alerts = [file.alert for file in event if file.alert]
    return max(alerts, key=lambda alert: alert_order(alert.created_s, alert.kind), default=None)


def is_newer(alert: GwAlert, other: GwAlert) -> bool:
    """Return whether `alert` came after `other`. One alert in two formats is not newer."""
    return alert_order(alert.created_s, alert.kind) > alert_order(other.created_s, other.kind)


def newest_trigger(of_map: Trigger, newest: Trigger) -> Trigger:
    """Return the newest alert's trigger, keeping what describes the map: instruments and burst."""
    return replace(
        newest,
        instruments=of_map.instruments or newest.instruments,
        burst=of_map.burst or newest.burst,
    )


def with_newest_alert(candidate: Candidate, newest: GwAlert | None) -> Candidate:
    """Return the candidate of one map, classified by the newest alert of its event."""
    if newest is None or newest.trigger is None:
        return candidate
    trigger = newest_trigger(candidate.trigger, newest.trigger)
    if candidate.alert is None:  # A bare map, as from a catalogue, has the better time.
        trigger = replace(trigger, time_s=candidate.trigger.time_s)
        return replace(candidate, trigger=trigger, alert=newest)
    if not is_newer(newest, candidate.alert):
        return candidate
    return replace(candidate, trigger=trigger, warnings=(*candidate.warnings, OLDER_MAP))


def with_p_astro(candidate: Candidate, p_astro: float) -> Candidate:
    """Return the candidate, classified by a catalogue's probability that it is astrophysical."""
    significant = p_astro >= _SIGNIFICANT_P_ASTRO
    trigger = replace(candidate.trigger, significant=significant, p_terrestrial=1 - p_astro)
    return replace(candidate, trigger=trigger, p_astro=p_astro)


def best_p_astro_file(event: Sequence[GwFile]) -> PAstroFile | None:
    """Return the file that gives an event's p_astro, or None if it has none, or has an alert.

    Each search pipeline has its own value, and catalogues quote the highest. A file with a fault
    is returned only if no other gives a value.
    """
    if newest_alert(event):
        return None
    return max(event, key=_p_astro_rank).p_astro_file


def _p_astro_rank(file: GwFile) -> tuple[bool, float]:
    """Return a sort key that is largest for the map with the highest p_astro."""
    if file.p_astro_file is None or file.p_astro_file.p_astro is None:
        return False, float(file.p_astro_file is not None)
    return True, file.p_astro_file.p_astro


def ranked_maps(event: Iterable[GwFile]) -> tuple[GwFile, ...]:
    """Return the files in which to look for an event's map, the best first.

    If no file holds a map, that is the newest alert, whose map GraceDB may have.
    """
    files = sorted(event, key=_map_preference, reverse=True)
    return tuple([file for file in files if file.has_map] or files[:1])


def waveform_warnings(used: GwFile, event: Iterable[GwFile]) -> tuple[str, ...]:
    """Return a warning that names the map used, if it stands in for a catalogue's Mixed map."""
    if not _is_published(used) or _mixed_rank(used) == _PLAIN_MIXED:
        return ()
    had_choice = sum(map(_is_published, event)) > 1
    if not (had_choice or "pedatarelease" in used.path.name.lower()):
        return ()
    text = f"The event has no usable plain Mixed map, so {used.path.name} is used."
    return (with_code(text, "no-mixed-map"),)


def split_off_misdated(files: Sequence[GwFile]) -> tuple[list[GwFile], dict[Path, str]]:
    """Return the files except maps whose time contradicts their name, and the cause for those.

    Such a map is not given the name's time instead, because its pixels may be another event's too.
    """
    by_name = defaultdict(list)
    for file in files:
        by_name[file.event_name].append(file)
    causes = {}
    for file in files:
        if cause := time_contradiction(file, by_name[file.event_name]):
            causes[file.path] = cause
    return [file for file in files if file.path not in causes], causes


def time_contradiction(file: GwFile, namesakes: Sequence[GwFile] = ()) -> str | None:
    """Return how a bare map's time contradicts its event's name, or None if it does not.

    A superevent id gives only the day. So the map must also agree with most of that id's alerts
    among `namesakes`, the files with the same event name, or else with most of their maps.
    """
    name = file.event_name
    time_s = file.time_s
    if file.alert or name is None or time_s is None:
        return None
    advice = "if the time is right, rename the file or its folder"
    if not _fits_name(time_s, name):
        return f"its time, {iso(time_s)}, contradicts the name {name}; {advice}"
    if not name.startswith("S"):
        return None
    alerts_s = [other.time_s for other in namesakes if other.alert and other.time_s]
    all_s = [other.time_s for other in namesakes if other.time_s and _fits_name(other.time_s, name)]
    agrees = [abs(other_s - time_s) <= _SAME_SUPEREVENT_S for other_s in alerts_s or all_s]
    if agrees and 2 * sum(agrees) <= len(agrees):
        return f"its time, {iso(time_s)}, contradicts other files of {name}; {advice}"
    return None


def _fits_name(time_s: float, name: str) -> bool:
    """Return whether a time is in the UTC second, or else the day, that an event's name gives."""
    digits = re.sub(r"\D", "", name)
    try:
        start = datetime.strptime(digits.ljust(12, "0"), "%y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:  # The digits are no date, so they contradict nothing.
        return True
    if "_" in name:
        return -SAME_EVENT_S <= time_s - start.timestamp() <= 1 + SAME_EVENT_S
    return -_SAME_SUPEREVENT_S <= time_s - start.timestamp() <= DAY_S + _SAME_SUPEREVENT_S


def without_mocks(files: Sequence[GwFile]) -> list[GwFile]:
    """Return the files except mock and test alerts, unless there is nothing else."""
    return [file for file in files if not file.is_mock] or list(files)


def group_by_event(files: Iterable[GwFile]) -> list[list[GwFile]]:
    """Group the files, from which the misdated were split off, into events in order of time.

    Files with the same superevent id or full name, such as GW190521_074359, belong together. So do
    files whose times are within `SAME_EVENT_S`, since one event may have several names. A name
    that is only a date groups nothing, since a day may have several events.
    """
    events: list[list[GwFile]] = []
    by_name: dict[str, list[GwFile]] = {}
    current: list[GwFile] = []
    for file in sorted(files, key=lambda file: (file.time_s is None, file.time_s, file.path)):
        name = file.event_name
        if name in by_name:
            current = by_name[name]
        elif not (current and _follows_closely(file, current[-1])):
            current = []
            events.append(current)
        current.append(file)
        if name and not re.fullmatch(r"GW\d{6}", name):
            by_name[name] = current
    return events


def _follows_closely(file: GwFile, previous: GwFile) -> bool:
    """Return whether a file has a time, at most `SAME_EVENT_S` after the previous file's."""
    if not file.time_s:
        return False
    return file.time_s - (previous.time_s or 0) <= SAME_EVENT_S


def is_retracted(event: Iterable[GwFile]) -> bool:
    """Return whether any of an event's files is a retraction."""
    return any(file.alert and not file.alert.trigger for file in event)


def _is_published(file: GwFile) -> bool:
    """Return whether a file is a bare map whose name says that it is from a catalogue."""
    return not file.alert and bool(_PUBLISHED.search(file.path.name))


def _mixed_rank(file: GwFile) -> int:
    """Return 2 for a catalogue's plain Mixed map, 1 for a variant of it, and 0 for any other."""
    match = _MIXED.search(unquote(file.path.name).lower())
    if not (match and _is_published(file)):
        return 0
    return _PLAIN_MIXED if _NOT_A_VARIANT.issuperset(re.findall("[a-z]+", match[1])) else 1


def _map_preference(file: GwFile) -> tuple[object, ...]:
    """Return a sort key that is largest for the best map of an event.

    In order of priority, it prefers a file that has a map, a Mixed map, a published map, a map from
    parameter estimation, the newest alert, the highest p_astro, a multi-order map, and the last
    path in natural order.
    """
    name = file.path.name
    is_estimated = not file.alert and bool(_PARAMETER_ESTIMATION.search(name))
    preferred = _mixed_rank(file), _is_published(file), is_estimated
    age = alert_order(file.alert.created_s, file.alert.kind) if file.alert else (0, 0)
    # Numbers are padded so that version 10 sorts after version 9.
    padded_path = re.sub(r"\d+", lambda number: number[0].zfill(12), str(file.path))
    return file.has_map, preferred, age, _p_astro_rank(file), "multiorder" in name, padded_path
