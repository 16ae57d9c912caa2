"""The daemon survives faults of its host: a full disk, a damaged cache, a clock that jumps."""

import os
import resource
import shutil
import socket
import tempfile

import pytest

from gwnu.disk import cache_dir
from gwnu.model.times import YEAR_S
from gwnu.search.analysis import EventSearch
from gwnu.service.workers import reading
from support.codes import codes
from support.command import Running, gwnu
from support.events import T0, alert, lines, neutrino, steady_stream
from support.in_process import InProcess
from support.waiting import until

STREAM = lines(*steady_stream(), neutrino())


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@pytest.mark.slow
def test_a_full_disk_delays_and_loses_nothing(broker, receiver, tmp_path):
    topic = broker.topic("in")
    sources = [broker.source(topic, group_id="site"), {"kind": "folder", "path": "inbox"}]
    with Running(tmp_path / "site", sources=sources, sinks=[receiver.sink]) as daemon:
        broker.send(topic, STREAM)
        until(lambda: broker.committed(topic, "site") == 1)
        # No file of the daemon's can now be written, its log included.
        limits = resource.prlimit(
            daemon.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY)
        )
        broker.send(topic, alert())
        daemon.drop(alert(name="S240301b"))
        until(lambda: daemon.get("readyz").text.count("[store-error]") >= 2)
        assert broker.committed(topic, "site") == 1
        assert len(list((daemon.folder / "inbox").iterdir())) == 1
        assert daemon.get("healthz").status_code == 200
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
        receiver.wait_for(2)
        until(lambda: daemon.get("readyz").status_code == 200)
    assert {(n["ref_ID"], n["n_events_coincident"]) for n in receiver.notices} == {
        ("S240301a", 1),
        ("S240301b", 1),
    }


@pytest.mark.slow
def test_a_damaged_cache_is_made_again(receiver, tmp_path):
    cache = shutil.copytree(cache_dir(), tmp_path / "cache", ignore=shutil.ignore_patterns(".*"))
    damaged = [
        *cache.glob("detectors-*"),
        *cache.rglob("*fill_tree*.nbi"),
        *cache.rglob("*fill_centres*.nbc"),
    ]
    assert len(damaged) >= 3
    for path in damaged:
        path.write_bytes(path.read_bytes()[:200])
    with Running(
        tmp_path / "site", {"GWNU_CACHE_DIR": str(cache)}, sinks=[receiver.sink]
    ) as daemon:
        daemon.drop(STREAM, alert())
        assert receiver.wait_for(1)["n_events_coincident"] == 1


@pytest.mark.slow
def test_systemd_is_notified_of_readiness_progress_and_stopping(tmp_path):
    with (
        tempfile.TemporaryDirectory() as short_folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        manager.bind(address := os.path.join(short_folder, "notify"))  # noqa: PTH118
        manager.settimeout(60)
        with Running(tmp_path, {"NOTIFY_SOCKET": address}) as daemon:
            while (message := manager.recv(999)).startswith(b"EXTEND_TIMEOUT_USEC="):
                pass  # the start was slow
            assert message == b"READY=1"
            assert manager.recv(999).startswith(b"WATCHDOG=1\n")
            daemon.stop()
            until(lambda: manager.recv(999) == b"STOPPING=1")


@pytest.fixture
def in_process(tmp_path, receiver):
    with InProcess(tmp_path, sinks=[receiver.sink]) as daemon:
        yield daemon


@pytest.mark.slow
def test_results_stay_right_when_the_clock_jumps(in_process, receiver):
    clock = in_process.context.clock
    in_process.drop(STREAM, alert())
    assert not receiver.wait_for(1)["final"]
    clock.time_s = T0 + 30 * YEAR_S
    assert receiver.wait_for(2)["final"]
    watchdog = in_process.worker("keeper")
    watchdog._pruned_s = 0
    until(lambda: watchdog._pruned_s)
    clock.time_s = T0 - YEAR_S
    in_process.drop(lines(neutrino("late", 100, ra_deg=125, dec_deg=23)))
    in_process.drop(alert(name="S240301b"))
    assert receiver.wait_for(ref_ID="S240301a", record_number=3)["n_events_coincident"] == 2
    clock.time_s = T0 + 600
    assert receiver.wait_for(ref_ID="S240301b", final=True)["coverage"]["complete"]


def test_crashes_in_reading_and_scoring_are_set_aside_and_can_be_retried(
    in_process, receiver, monkeypatch
):
    analyse, read = EventSearch.analyse, reading.read_messages
    monkeypatch.setattr(
        EventSearch,
        "analyse",
        lambda event, observation: (
            1 / 0
            if observation.candidate.alert.superevent_id == "S240301a"
            else analyse(event, observation)
        ),
    )
    monkeypatch.setattr(
        reading,
        "read_messages",
        lambda data, column_mapping: 1 / 0 if data == STREAM else read(data, column_mapping),
    )
    in_process.context.clock.time_s = T0 + 600
    in_process.drop(STREAM, alert(), alert(name="S240301b"))
    receiver.wait_for(ref_ID="S240301b")
    until(lambda: in_process.health().set_aside == in_process.health().rejected_inputs == 1)
    monkeypatch.undo()
    gwnu("store", "retry", env={"GWNU_STATE_DIR": str(in_process.context.settings.state_dir)})
    receiver.wait_for(ref_ID="S240301a", n_events_coincident=1)


def test_a_stuck_worker_fails_the_health_check(in_process, receiver):
    receiver.otherwise = "hang"
    in_process.context.clock.time_s = T0 + 600
    in_process.drop(alert())
    until(lambda: receiver.requests)
    assert in_process.health().alive
    in_process.worker("sink").longest_step_s = 0.2
    until(lambda: not in_process.health().alive)
    problems = in_process.health().problems
    assert codes(problems)[0] == "worker-stuck"
    assert problems[0].startswith("sink webhook ")
    receiver.__exit__()
