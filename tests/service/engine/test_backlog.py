"""The work for a late track does not grow with the number of tracks that are stored."""

import numpy as np
import pytest

from gwnu.model.times import DAY_S
from support.events import T0, alert, lines
from support.every_command import ExactEngine
from support.random_streams import random_tracks

RATE_HZ = 6.4e-3


def engine_with_events(folder, times_s):
    """Return an engine with tracks at these times, and three final events soon after T0."""
    engine = ExactEngine(folder)
    tracks = random_tracks(np.random.default_rng(0), times_s, "stored")
    alerts = [alert(name=f"S24030{i}a", t0=T0 + 2000 * i) for i in (1, 2, 3)]
    engine.work(2 * DAY_S, lines(*tracks), *alerts)
    engine.settle()
    return engine


def send_late(engine, times_s, pause_s):
    for track in random_tracks(np.random.default_rng(1), times_s, "late"):
        engine.work(engine.now - T0 + pause_s, lines(track))


def steps_for_late_tracks(folder, hours, caught_up):
    """Return how many steps SQLite takes for 20 late tracks, with so many hours of stored ones."""
    engine = engine_with_events(folder, T0 + 8000 - np.arange(0, 3600 * hours, 1 / RATE_HZ))
    steps = []
    engine.store.db._connection.set_progress_handler(lambda: steps.append(1), 1)
    engine.caught_up = caught_up
    send_late(engine, T0 - 1990 + 10 * np.arange(20), pause_s=0.5)
    return len(steps)


@pytest.mark.parametrize("caught_up", [False, True])
def test_a_late_track_costs_the_same_with_eight_times_the_stored_tracks(tmp_path, caught_up):
    few, many = (steps_for_late_tracks(tmp_path / str(n), n, caught_up) for n in (3, 24))
    assert 0 < many <= 1.05 * few


@pytest.mark.parametrize("caught_up", [False, True])
def test_after_a_backlog_each_event_is_scored_once_with_the_new_rate(tmp_path, caught_up):
    engine = engine_with_events(tmp_path, T0 + np.arange(0, 8000, 1 / RATE_HZ))
    before = engine.store.db.value("SELECT count(*) FROM results")
    engine.caught_up = caught_up
    send_late(engine, T0 - np.arange(10_000, 0, -100), pause_s=1)
    engine.caught_up = True
    engine.work(engine.now - T0 + 2)
    assert engine.store.db.value("SELECT count(*) FROM results") == before + 3
    [result] = engine.results("S240301a")
    assert result.detectors[0].rate_hz == pytest.approx(9.3e-3, rel=0.05)


@pytest.mark.parametrize("caught_up", [False, True])
def test_late_tracks_in_a_window_do_not_each_have_it_scored(tmp_path, caught_up):
    engine = engine_with_events(tmp_path, T0 + np.arange(3000, 8000, 1 / RATE_HZ))
    engine.caught_up = caught_up
    send_late(engine, T0 + np.arange(1520, 2500, 70), pause_s=0.02)
    engine.work(engine.now - T0 + 5)
    assert len(engine.store.results.for_event("S240301a")) <= 1 + 6 + 1
    assert len(engine.results("S240301a")[0].neutrinos) == 14
