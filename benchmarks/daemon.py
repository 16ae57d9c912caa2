"""From a message on the broker to its notice on the broker, through the installed command."""

import itertools
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from confluent_kafka import Consumer, TopicPartition

from benchmarks.common import SCRATCH, maps, on_map, scattered, verdict
from gwnu.service.store import Store
from gwnu.simulate.neutrinos import background
from support.broker import Broker
from support.command import Running
from support.data import DATA
from support.detectors import both, named_lines, of, reference_detector
from support.events import T0, alert, lines, neutrino, search_with, stray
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


@contextmanager
def _site(name, **settings):
    """Gives a function that sends a message and times its notice, and the daemon."""
    folder, trips = Path(SCRATCH.name, name), []
    with Broker(folder / "broker", niceness=0) as broker:
        gw, tracks, out = (broker.topic(topic) for topic in ("igwn.gwalert", "tracks", "out"))
        # Without a table of its own, the search would get the tests' few trials.
        settings = {"engine": {"calibrate": False}, "search": {}, **settings}
        settings |= {"sources": [broker.source(gw, tracks)], "sinks": [broker.sink(out)]}
        with Running(folder / "site", **settings) as daemon:
            timer, store = _Timer(broker, out), Store(daemon.folder / "state")

            def took_s(superevent, message, earlier=b""):
                if earlier:
                    broker.send(tracks, earlier)
                time.sleep(0.05)
                until(store.is_idle)
                offset, seconds = timer.round_trip(gw if earlier else tracks, message)
                trips.append((offset, superevent))
                return seconds

            yield took_s, daemon
        notices = broker.notices(out)
    assert all(notices[offset]["ref_ID"] == superevent for offset, superevent in trips)


def latency():
    numbers, times_s, rows = itertools.count(1), defaultdict(list), []
    with _site("latency") as (took_s, _):
        for (kind, (_, candidate)), _ in itertools.product(maps().items(), range(ALERTS)):
            name, message, earlier, later = _event(candidate, next(numbers))
            times_s["alert", kind].append(took_s(name, message, lines(*earlier)))
            times_s["neutrino", kind] += [took_s(name, lines(each)) for each in later]
    for (work, kind), found in sorted(times_s.items(), key=lambda item: item[0][0]):
        median, slow = np.percentile(found, [50, 95])
        target = f"{TARGETS_S[work]} s, {verdict(slow <= TARGETS_S[work])}"
        rows.append([work, kind, len(found), f"{median:.3f} s", f"{slow:.3f} s", target])
    return table(["from", "map", "count", "median", "95th percentile", "target"], rows)


def two_detectors(alerts=12):
    """The reference detectors where the public data is at hand, and else a made-up one."""
    other, ice = map(reference_detector, ("arca", "icecube")) if DATA.is_dir() else both()
    [stream] = search_with(detectors=[other]).network().streams
    times_s, rng = defaultdict(list), np.random.default_rng(0)
    for count, detectors in ((1, [ice]), (2, [ice, other])):
        with _site(f"detectors-{count}", search={"detectors": detectors}) as (took_s, _):
            for number, ((kind, (_, candidate)), _) in enumerate(
                itertools.product(maps().items(), range(alerts)), start=1
            ):
                name, message, earlier, _ = _event(candidate, number)
                t0 = earlier[-1].time_s - 501
                if count == 2:
                    earlier += background(stream, t0 - 500, t0 + 500, stream.rate_hz, rng)
                    earlier += of(stream.name, *earlier[6:8])  # the two beside the window
                times_s[kind, count].append(took_s(name, message, named_lines(*earlier)))
    rows = []
    for kind in maps():
        one, two = (np.median(times_s[kind, count]) for count in (1, 2))
        rows.append(
            [
                kind,
                f"{one:.3f} s",
                f"{two:.3f} s",
                f"{two / one:.2f}×",
                f"1.5×, {verdict(two <= 1.5 * one)}",
            ]
        )
    return table(["map", "one detector", "two", "ratio", "target"], rows)


def own_tables(alerts=12):
    """One detector that no shipped table fits."""
    [ice] = [reference_detector("icecube")] if DATA.is_dir() else both()[1:]
    settings, numbers = {"search": {"detectors": [ice]}, "engine": {}}, itertools.count(1)

    def alert_s(took_s):
        events = (_event(maps()["typical"][1], next(numbers)) for _ in range(alerts))
        return np.median([took_s(name, gw, lines(*earlier)) for name, gw, earlier, _ in events])

    def status(daemon):
        return daemon.get("api/status").json()

    with Running(Path(SCRATCH.name, "alone"), **settings) as daemon:
        started = time.perf_counter()
        while not status(daemon)["calibrated"]:
            time.sleep(1)
        making_s = time.perf_counter() - started
    with _site("calm", search=settings["search"]) as (took_s, _):
        calm_s = alert_s(took_s)
    with _site("calibrating", **settings) as (took_s, daemon):
        until(lambda: status(daemon)["calibration_progress"])
        busy_s = alert_s(took_s)
        assert not status(daemon)["calibrated"]
    slower = f"{busy_s:.3f} s against {calm_s:.3f} s: {busy_s / calm_s:.2f}×"
    return table(
        ["work", "measured", "target"],
        [
            [
                "an idle daemon makes the tables of one detector",
                f"{making_s:.0f} s",
                f"300 s, {verdict(making_s < 300)}",
            ],
            [
                "alert to notice meanwhile, on the typical map",
                slower,
                f"1.5×, {verdict(busy_s <= 1.5 * calm_s)}",
            ],
        ],
    )
