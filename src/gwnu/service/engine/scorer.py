"""Runs the engine's jobs, keeping recent maps prepared so that a new neutrino is cheap."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

from gwnu.io.gw.skymap_reader import read_skymap
from gwnu.io.messages import is_fits, read_messages
from gwnu.model.errors import located
from gwnu.model.events import GwAlert
from gwnu.model.skymap import SkyMap
from gwnu.search.analysis import EventSearch
from gwnu.search.search import Search
from gwnu.service.engine.state_machine import Job
from gwnu.service.store import Store
from gwnu.service.store.events import StoredAlert

_KEPT = 6  # about 10 MB each, and as much again for each outage


def load_map(store: Store, alert: StoredAlert) -> SkyMap:
    data = store.inputs.data(alert.map_input or alert.input) or b""
    if not is_fits(data):
        message = read_messages(data)[alert.position]
        assert isinstance(message, GwAlert)
        data = message.skymap_fits or b""
    with located("sky map"):
        return read_skymap(data)[0]


class Scorer:
    def __init__(self, search: Search) -> None:
        self._search, self._lock = search, threading.Lock()
        self._prepared: OrderedDict[Hashable, EventSearch] = OrderedDict()

    def prepared(self, store: Store, job: Job) -> EventSearch:
        with self._lock:
            event = self._prepared.get(_key(job))
        if event is None:
            skymap, sample = load_map(store, job.alert), job.series.sample
            event = EventSearch(
                self._search, job.trigger, skymap, sample, job.event.superevent_id, job.coverage
            )
        self.keep(job, event)
        return event

    def keep(self, job: Job, event: EventSearch) -> None:
        with self._lock:
            self._prepared[_key(job)] = event
            self._prepared.move_to_end(_key(job))
            if len(self._prepared) > _KEPT:
                self._prepared.popitem(last=False)


def _key(job: Job) -> Hashable:
    return job.event.name, job.series.sample, job.trigger, job.alert.digest, job.alert.position
