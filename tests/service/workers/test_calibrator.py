"""If no calibration table fits the settings, gwnu makes one."""

import os
import shlex
import threading
import time

import pytest

from gwnu import score
from gwnu.io.calibration import automatic
from gwnu.io.notices.summary import summary_lines
from gwnu.model.codes import code_of
from gwnu.search.analysis import EventSearch
from gwnu.service.oversight.bundle import write_bundle
from support.command import write_toml
from support.events import T0, alert, lines, neutrino, steady_stream
from support.forked import gwnu
from support.in_process import InProcess
from support.waiting import until

SEARCH = {"trials": 200, "threads": 1, "priors": {"alpha": 0.9}}
LATER_S = 86_164.0  # one sidereal day


@pytest.fixture
def priority_requests(monkeypatch):
    """Make calibration small, and record its requests for low priority without granting them.

    At the lowest priority, the tables would never be finished while other tests run.
    """
    monkeypatch.setattr(automatic, "SIMULATED_TRIGGERS", 3)
    requests = []
    monkeypatch.setattr(os, "setpriority", lambda *arguments: requests.append(arguments[-1]))
    monkeypatch.setattr(os, "sched_setscheduler", lambda *arguments: requests.append(arguments[1]))
    return requests


def daemon_in(folder, receiver, **settings):
    return InProcess(
        folder,
        T0 + LATER_S + 600,
        search=SEARCH,
        sinks=[receiver.sink],
        status={"port": 0},
        **settings,
    )


@pytest.mark.slow
def test_the_daemon_makes_keeps_and_uses_its_tables(priority_requests, receiver, tmp_path):
    gw, tracks = alert(), lines(*steady_stream(), neutrino())
    with daemon_in(tmp_path, receiver, engine={"calibrate": False}) as daemon:
        daemon.drop(
            tracks, lines(*steady_stream(T0 + LATER_S)), gw, alert(name="S240302a", t0=T0 + LATER_S)
        )
        first, _ = (receiver.wait_for(ref_ID=name, final=True) for name in ("S240301a", "S240302a"))
        assert (first["far_hz"], daemon.health().calibration_progress) == (None, None)
    with daemon_in(tmp_path, receiver) as daemon:
        until(lambda: daemon.health().calibration_progress)
        assert "Making calibration tables" in daemon.get("").text
        child = daemon.worker("calibration")._process
    assert child.poll() is not None
    assert priority_requests == [19, os.SCHED_IDLE]
    [partial_file, *_] = (tmp_path / "calibration" / "partial").glob("*.npz")
    modified_ns = partial_file.stat().st_mtime_ns
    with daemon_in(tmp_path, receiver) as daemon:
        until(lambda: (daemon.health().calibration_progress or 0) > 0.3)
        assert not partial_file.exists() or partial_file.stat().st_mtime_ns == modified_ns
        update = receiver.wait_for(alert_type="update")
        until(daemon.store.is_idle)
        assert daemon.health().calibrated
    assert (update["ref_ID"], update["odds"], len(receiver.notices)) == (
        "S240301a",
        first["odds"],
        3,
    )
    assert "Why: calibration tables have been made." in summary_lines(update, first)
    (tmp_path / "gw").write_bytes(gw)
    (tmp_path / "nu").write_bytes(tracks)
    config = write_toml(tmp_path / "c", {"state_dir": tmp_path, "search": SEARCH})
    assert score(tmp_path / "gw", tmp_path / "nu", config=config).far_hz == update["far_hz"] > 0
    next((tmp_path / "calibration").glob("energy.*")).write_bytes(b"damaged")
    assert score(tmp_path / "gw", tmp_path / "nu", config=config).far_hz is None


@pytest.mark.slow
def test_a_result_that_is_being_scored_when_the_tables_arrive_gets_its_false_alarm_rate(
    priority_requests, monkeypatch, receiver, tmp_path
):
    analysed, may_store = threading.Event(), threading.Event()
    analyse = EventSearch.analyse

    def slow_analyse(search, observation):
        analysis = analyse(search, observation)
        analysed.set()
        may_store.wait(120)
        return analysis

    with daemon_in(tmp_path, receiver) as daemon:
        monkeypatch.setattr(EventSearch, "analyse", slow_analyse)
        calibrator = daemon.worker("calibration")
        until(lambda: calibrator.progress is not None)
        daemon.drop(lines(*steady_stream(), neutrino()), alert())
        try:
            assert analysed.wait(60)
            until(lambda: calibrator.progress is None, "the tables to be made")
            time.sleep(0.5)  # long enough to load them, if nothing held that back
        finally:
            may_store.set()
        until(lambda: any(notice["far_hz"] for notice in receiver.notices), "a false-alarm rate")
        # Each notice's bundle must hold the tables that it was scored with.
        tables = {}
        for number, notice in enumerate(receiver.notices):
            write_bundle(daemon.store, notice["id"], bundle := tmp_path / f"bundle{number}")
            tables[notice["far_hz"] is not None] = (bundle / "calibration.npz").read_bytes()
        assert tables[False] != tables[True]


@pytest.mark.slow
def test_a_failure_is_named_and_the_daemon_goes_on(priority_requests, receiver, tmp_path):
    (tmp_path / "calibration").write_text("not a folder")
    with daemon_in(tmp_path, receiver) as daemon:
        [problem] = until(
            lambda: [p for p in daemon.health().problems if code_of(p) == "calibration-failed"]
        )
        assert "Not a directory" in problem
        assert daemon.health().alive


@pytest.mark.long
def test_score_names_the_one_command_that_makes_its_table(tmp_path):
    env = {"GWNU_CACHE_DIR": str(tmp_path / "cache")}
    write_toml(
        tmp_path / "my site.toml", {"search": SEARCH | {"priors": {"neutrino_rate_hz": 5e-3}}}
    )
    (tmp_path / "gw").write_bytes(alert())
    scoring = "score", "gw", "--json", "--config", "my site.toml"
    command = gwnu(*scoring, cwd=tmp_path, env=env).stderr.split("`")[1]
    assert "Wrote tables" in gwnu(*shlex.split(command)[1:], cwd=tmp_path, env=env).stdout
    assert '"far_hz": null' not in gwnu(*scoring, cwd=tmp_path, env=env).stdout
    assert "already" in gwnu(*shlex.split(command)[1:], cwd=tmp_path, env=env).stdout
