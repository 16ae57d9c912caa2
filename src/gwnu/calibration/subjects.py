"""Chooses what to calibrate on: one map for each event."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gwnu.formats.messages import is_fits, read_messages
from gwnu.formats.skymaps.reader import read_map_header
from gwnu.inputs import files_in, read_input
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert
from gwnu.model.result import Population
from gwnu.search.population import population_of

_SAME_EVENT_S = 2.0


class Simulated(NamedTuple):
    number: int
    of: int


@dataclass(frozen=True)
class Subject:
    source: Path | Simulated
    population: Population | None = None  # only an alert says


class _Found(NamedTuple):
    time_s: float
    rank: tuple[float, int]  # the best of an event has the highest
    superevent_id: str | None
    subject: Subject


def simulated(count: int) -> list[Subject]:
    return [Subject(Simulated(number, count)) for number in range(count)]


def one_per_event(paths: Iterable[Path], skip: Callable[[Path, str], None]) -> list[Subject]:
    """An event's newest alert or, failing that, the last by name of its maps, multi-order first."""
    found, retracted = [], set()
    for path in files_in(paths):
        try:
            data = read_input(path)
            if is_fits(data):
                if (time_s := read_map_header(data).time_s) is None:
                    raise InputError("its header gives no time")
                found.append(_Found(time_s, (0, "multiorder" in path.name), None, Subject(path)))
                continue
            match read_messages(data):
                case [GwAlert(trigger=None) as alert]:
                    retracted.add(alert.superevent_id)
                case [GwAlert(test=False, skymap_fits=bytes()) as alert] if alert.trigger:
                    subject, rank = (
                        Subject(path, population_of(alert.trigger)),
                        (alert.created_s, 0),
                    )
                    found.append(_Found(alert.trigger.time_s, rank, alert.superevent_id, subject))
                case _:
                    raise InputError("is neither a map nor a real alert that holds one")
        except InputError as error:
            skip(path, str(error))
    events: list[list[_Found]] = []
    for each in sorted(found, key=lambda each: each.time_s):
        if not events or each.time_s - events[-1][-1].time_s > _SAME_EVENT_S:
            events.append([])
        events[-1].append(each)
    best = (max(event, key=lambda each: (each.rank, str(each.subject.source))) for event in events)
    return [each.subject for each in best if each.superevent_id not in retracted]
