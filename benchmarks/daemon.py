"""From a message on the broker to its notice on the broker, through the installed command."""

import itertools
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from confluent_kafka import Consumer, TopicPartition

from benchmarks.common import SCRATCH, maps, on_map, scattered, verdict
from gwnu.service.store import Store
from support.broker import Broker
from support.command import Running
from support.events import T0, alert, lines, neutrino, stray
from support.pages import table
from support.waiting import until

ALERTS, NEUTRINOS = 20, 3
TARGETS_S = {"alert": 1, "neutrino": 0.1}
SIDEREAL_DAY_S = 86_164.09


class _Timer:
    """Watches the end offset, since a consumer that polls this broker would take a core."""

    def __init__(self, broker, out):
        self._broker, self._out = broker, TopicPartition(out, 0)
        self._watcher = Consumer(
            {"bootstrap.servers": broker.address, "group.id": "stopwatch", "log_level": 0}
        )

    def end(self):
        return self._watcher.get_watermark_offsets(self._out, 10)[1]

    def round_trip(self, topic, message):
        """The offset of the next notice, and the seconds until it was on the broker."""
        before, started = self.end(), time.perf_counter()
        self._broker.send(topic, message)
        while self.end() == before:
            assert time.perf_counter() - started < 60, "no notice came"
            time.sleep(0.001)
        return before, time.perf_counter() - started


def _event(candidate, number):
    """An alert on a day of its own, its background, and neutrinos that each change its result.

    They come near the window's edge, where their p-values seldom call for the deep trials.
    """
    days = (T0 - candidate.trigger.time_s) // SIDEREAL_DAY_S + number
    t0 = round(candidate.trigger.time_s + SIDEREAL_DAY_S * days, 3)
    moved = replace(candidate, trigger=replace(candidate.trigger, time_s=t0))
    name, instruments = f"S{number:06}a", candidate.trigger.instruments
    message = alert(name=name, t0=t0, gw_map=candidate.skymap, instruments=instruments)
    hits = [neutrino(f"{name}-{i}", 499 - i / 10, t0, energy_gev=5e4) for i in range(NEUTRINOS + 1)]
    first, *later = on_map(candidate, hits, number)
    ends = [stray(f"{name}{dt_s}", dt_s, t0) for dt_s in (-501, 501)]  # so that coverage is whole
    return name, message, [*scattered(moved, 5, number), first, *ends], later


def latency():
    folder, numbers, trips = Path(SCRATCH.name), itertools.count(1), defaultdict(list)
    with Broker(folder / "broker", niceness=0) as broker:
        gw, tracks, out = (broker.topic(name) for name in ("igwn.gwalert", "tracks", "out"))
        settings = {"sources": [broker.source(gw, tracks)], "sinks": [broker.sink(out)]}
        with Running(folder / "site", **settings) as daemon:
            timer, store = _Timer(broker, out), Store(daemon.folder / "state")
            for (kind, (_, candidate)), _ in itertools.product(maps().items(), range(ALERTS)):
                name, message, earlier, later = _event(candidate, next(numbers))
                broker.send(tracks, lines(*earlier))
                steps = [("alert", gw, message), *(("neutrino", tracks, lines(n)) for n in later)]
                for work, topic, data in steps:
                    time.sleep(0.05)
                    until(store.is_idle)
                    trips[work, kind].append((name, *timer.round_trip(topic, data)))
        notices, rows = broker.notices(out), []
    for (work, kind), found in sorted(trips.items(), key=lambda item: item[0][0]):
        assert all(notices[offset]["ref_ID"] == name for name, offset, _ in found)
        median, slow = np.percentile([took_s for *_, took_s in found], [50, 95])
        target = f"{TARGETS_S[work]} s, {verdict(slow <= TARGETS_S[work])}"
        rows.append([work, kind, len(found), f"{median:.3f} s", f"{slow:.3f} s", target])
    return table(["from", "map", "count", "median", "95th percentile", "target"], rows)
