"""Memory and store size stay bounded over a simulated month, and a day at ten times the rates."""

import functools
import json
import subprocess
import sys
import time
from collections import Counter
from subprocess import PIPE

import httpx
import numpy as np
import psutil
import pytest

from gwnu.disk import write_atomically
from gwnu.io.neutrinos.records import write_neutrino
from gwnu.model.times import DAY_S
from gwnu.service.clock import FastClock
from gwnu.simulate.neutrinos import background
from gwnu.simulate.skymaps import arc_map
from support.command import write_toml
from support.data import ROOT
from support.events import T0, alert, default_stream
from support.waiting import until

# Two slow cores just keep up with this speed. A backlog would look like a growing store.
SPEED = 3600
RATES_PER_DAY = {"S": 15, "MS": 24}  # real alerts and mock alerts


def traffic(start_s, days, factor, rng):
    """Yield (arrival time, superevent id or None for a track, function that makes the message)."""
    stop_s, stream = start_s + days * DAY_S, default_stream()
    for track in background(stream, start_s, stop_s, 6.4e-3 * factor, rng):
        yield track.time_s + 20, None, functools.partial(write_neutrino, track)
    for prefix, rate in RATES_PER_DAY.items():
        for t0 in rng.uniform(start_s, stop_s, round(rate * factor * days)).round(3):
            name = f"{prefix}240301{''.join(rng.choice(list('abcdefghijklmnopqrstuvwxyz'), 5))}"
            yield t0 + 30, name, functools.partial(make_alert, name, t0)


def make_alert(name, t0):
    """Return an alert with a random arc-shaped map, which depends only on `t0`."""
    rng = np.random.default_rng(int(t0))
    significant = name.startswith("M") or rng.random() < 0.02
    length_deg, dec_deg = (
        10 ** rng.uniform(0.3, 1.8),
        np.degrees(np.arcsin(rng.uniform(-1, 1))),
    )
    shape = {"length_deg": length_deg, "width_deg": length_deg / rng.uniform(2.5, 8)}
    gw_map = arc_map(
        rng.uniform(0, 360),
        dec_deg,
        **shape,
        distance_mpc=10 ** rng.uniform(2, 3.7),
    )
    return alert(name=name, t0=t0, gw_map=gw_map, significant=significant, p_terrestrial=0.9)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_a_month_and_a_burst(broker, receiver, tmp_path):
    rng, topic = np.random.default_rng(0), broker.topic("in")
    messages = [*traffic(T0, 30, 1, rng), *traffic(T0 + 30 * DAY_S, 1, 10, rng)]
    names = {name for _, name, _ in messages if name}
    settings = {
        "state_dir": tmp_path,
        # The broker rewrites all that it holds every second, so it cannot take a month of maps.
        "sources": [broker.source(topic), {"kind": "folder", "path": tmp_path / "inbox"}],
        "search": {"trials": 1500},
        "sinks": [receiver.sink, {**receiver.sink, "tests": True}],
        "engine": {"keep_days": 7},  # so that pruning is part of it
        "log": {"level": "error"},
        "status": {"port": 0},
    }
    arguments = write_toml(tmp_path / "gwnu.toml", settings), T0, SPEED
    command = [sys.executable, "-m", "support.fast_daemon", *map(str, arguments)]
    memory_mb, store_mb = Counter(), {}
    with subprocess.Popen(
        command, stdin=PIPE, stdout=PIPE, text=True, cwd=ROOT / "tests"
    ) as daemon:
        url = daemon.stdout.readline().strip()
        clock = FastClock(T0, SPEED)
        process = psutil.Process(daemon.pid)

        def measure(day):
            memory_mb[day] = max(memory_mb[day], round(process.memory_info().rss / 1e6))
            store_mb[day] = round((tmp_path / "gwnu.sqlite").stat().st_size / 1e6)

        def all_done():
            measure(31)
            time.sleep(1)
            # Final notices stop waiting for a source that is far behind, as this one is after
            # the burst. So also wait until every message has been received.
            sources = httpx.get(url + "api/status", timeout=60).json()["sources"]
            finals = {notice["ref_ID"] for notice in receiver.notices if notice["final"]}
            return finals == names and sum(source["received"] for source in sources) >= len(
                messages
            )

        for time_s, name, make_message in sorted(messages, key=lambda item: item[0]):
            time.sleep(max(time_s - clock.now(), 0) / SPEED)
            if name:
                write_atomically(tmp_path / "inbox" / name, make_message())
            else:
                broker.send(topic, make_message())
            measure(int((time_s - T0) / DAY_S))
        until(all_done, timeout_s=900)
        health = httpx.get(url + "api/status").json()
    print(
        json.dumps(
            {
                "events": len(names),
                "messages": len(messages),
                "memory_mb": memory_mb,
                "store_mb": store_mb,
            }
        )
    )
    assert (health["alive"], health["set_aside"], health["rejected_inputs"]) == (True, 0, 0)
    assert sum(source["received"] for source in health["sources"]) == len(messages)
    assert max(memory_mb.values()) < 600
    assert max(memory_mb[day] for day in range(20, 30)) < 1.1 * max(
        memory_mb[day] for day in range(10)
    )
    assert store_mb[29] < 1.3 * store_mb[12]
