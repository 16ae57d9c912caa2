"""Measures how the daemon's work on late tracks grows with a backlog that is ten times as long."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import SCRATCH, target_status
from gwnu.model.events import Sample
from gwnu.model.times import DAY_S
from gwnu.observation.observe import assumed_complete, judge_detectors
from support.events import T0, alert, lines
from support.every_command import ExactEngine
from support.pages import table
from support.random_streams import poisson_times, random_tracks

TARGET = 12
_RATE_HZ = 4e-3
_AFTER_OUTAGE_S = T0 + 2000 + 2700 * np.arange(30)  # the mergers; the outage ends at T0
_MESSAGE_S = 0.02  # the time from one late message to the next


def _cost(outage_s, rate_hz, mergers_s=_AFTER_OUTAGE_S, *, caught_up):
    """Return the number of late messages, and the CPU time (s) until the daemon is idle again."""
    rng = np.random.default_rng(0)
    tracks = random_tracks(rng, poisson_times(rng, -2 * DAY_S, DAY_S, rate_hz), "t")
    late = [lines(track) for track in tracks if -outage_s <= track.time_s - T0 < 0]
    on_time = [track for track in tracks if not -outage_s <= track.time_s - T0 < 0]
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    daemon = ExactEngine(folder, priors={"neutrino_rate_hz": rate_hz})
    alerts = [alert(name=f"S{i:06}a", t0=float(t0)) for i, t0 in enumerate(mergers_s)]
    daemon.work(2 * DAY_S, lines(*on_time), *alerts)
    daemon.settle()

    started_s = time.process_time()
    daemon.caught_up = caught_up
    for message in late:
        daemon.work(daemon.now - T0 + _MESSAGE_S, message)
    daemon.caught_up = True
    daemon.settle()
    cpu_s = time.process_time() - started_s

    assert daemon.engine.next_due_s() is None
    data = assumed_complete(tracks, Sample.TRACKS, ["icecube"])
    for i, t0 in enumerate(mergers_s):
        [right] = judge_detectors(data, t0, daemon.settings.search, is_mock=False).values()
        [result] = daemon.results(f"S{i:06}a")
        assert result.detectors[0].rate_hz == right.coverage.rate_hz
    return len(late), cpu_s


def run():
    cases = {
        "the outage: 2.4 h, then 24 h": ((DAY_S / 10, _RATE_HZ), (DAY_S, _RATE_HZ)),
        "the rate: 4 mHz, then 40 mHz": ((DAY_S, _RATE_HZ), (DAY_S, 10 * _RATE_HZ)),
        "the rate, with the events inside the outage": (
            (DAY_S, _RATE_HZ, _AFTER_OUTAGE_S - DAY_S),
            (DAY_S, 10 * _RATE_HZ, _AFTER_OUTAGE_S - DAY_S),
        ),
    }
    rows = []
    for name, sizes in cases.items():
        for source, caught_up in (("stays behind", False), ("catches up each time", True)):
            (few, short_s), (many, long_s) = (_cost(*size, caught_up=caught_up) for size in sizes)
            met = target_status(long_s <= TARGET * short_s)
            times = f"{short_s:.2f}, {long_s:.2f}", f"{long_s / short_s:.1f}×"
            rows.append([name, source, f"{few:,}, {many:,}", *times, f"{TARGET}×, {met}"])
    return table(["what grows", "the source", "messages", "CPU time, s", "ratio", "target"], rows)
