"""The whole daemon in the test's own process, which starts in no time, on a clock that it sets."""

import itertools

import httpx

from gwnu.disk import write_atomically
from gwnu.service.clock import Clock
from gwnu.service.daemon import Daemon
from gwnu.settings.daemon import Settings
from support.events import T0, search_with


class SetClock(Clock):
    """A clock that the test sets. `now` jumps as the system's clock can; `steady` does not."""

    def __init__(self, time_s=T0):
        self.time_s = self._start_s = time_s

    def now(self):
        return self.time_s

    def steady(self):
        return self._start_s


class InProcess(Daemon):
    """A daemon with a folder as its source."""

    def __init__(self, folder, now_s=T0, **settings):
        self._inbox, self._numbers = folder / "inbox", itertools.count()
        self.raw_settings = {
            "state_dir": folder,
            "sources": [{"kind": "folder", "path": self._inbox}],
            "status": {"enabled": False},
            **settings,
        }
        search = search_with(**settings.get("search", {}))
        super().__init__(Settings.model_validate(self.raw_settings), search, SetClock(now_s))

    def drop(self, *contents):
        """Put each content into the inbox, as a file of its own."""
        for content in contents:
            write_atomically(self._inbox / f"{next(self._numbers):05}", content)

    def worker(self, kind):
        return next(worker for worker in self.context.workers if worker.kind == kind)

    def get(self, path):
        return httpx.get(self.url + path)
