"""`gwnu drill`, with a real daemon and its webhooks."""

import re
import shlex
import signal
import subprocess
import time

import pytest

from gwnu.cli.operator.drill import _ask_daemon
from gwnu.io.timestamps import from_iso, to_iso
from gwnu.service.store import DRILL_ASKED, Store
from support.command import GWNU, Running, gwnu
from support.detectors import two_detectors
from support.events import T0, alert, lines, skymap, stray
from support.receiver import Receiver
from support.stopped_clock import stopped_clock_daemon
from support.waiting import until

pytestmark = pytest.mark.slow

ENGINE = {"calibrate": False}


def drill(daemon, expect=0):
    return gwnu("drill", *daemon.options, cwd=daemon.folder, expect=expect)


def queued_for(daemon, event):
    """Return the sinks for which any notice of an event was queued, whether sent or not."""
    return {row["sink"] for row in Store(daemon.folder / "state").outbox.deliveries(event)}


def test_a_drill_passes_through_approval_and_touches_nothing_real(tmp_path):
    with Receiver() as real, Receiver() as shift, Receiver() as observers:
        sinks = [
            real.sink | {"name": "real"},
            shift.sink | {"name": "shift", "tests": True},
            observers.sink | {"name": "observers", "tests": True, "approval": True},
        ]
        with Running(tmp_path, sinks=sinks, engine=ENGINE) as daemon:
            printed = drill(daemon).stdout
            waiting = shift.wait_for(n_events_coincident=2, alert_tense="test")
            name, position = waiting["ref_ID"], waiting["most_probable_direction"]
            assert waiting["approval"]["state"] == "awaited"
            assert daemon.get(re.search(r"/events/\S+", printed)[0]).status_code == 200
            health = daemon.get("/api/status").json()
            assert health["awaiting_approval"] == 0
            assert [detector["last_track"] for detector in health["detectors"]] == [None]

            # A real merger at the same time and place must not see the drill's neutrinos.
            time_s = from_iso(waiting["trigger_time"])
            gw_map = skymap(position["ra"], position["dec"], length_deg=6, width_deg=2)
            tracks = [stray(f"real{dt}", dt, time_s) for dt in range(-650, 600, 200)]
            daemon.drop(lines(*tracks), alert(name="S300101a", t0=time_s, gw_map=gw_map))
            null = real.wait_for(ref_ID="S300101a", final=True)
            assert (null["n_events_coincident"], null["coverage"]["complete"]) == (0, True)
            assert null["odds"] < 1e-6
            assert observers.notices == []

            gwnu(*shlex.split(re.search(r"gwnu (approve .*)", printed)[1]), cwd=tmp_path)
            approved = observers.wait_for(ref_ID=name, n_events_coincident=2)
            assert approved["most_probable_direction"] == position
            assert approved["alert_tense"] == "test"
            daemon.stop()
    assert {notice["ref_ID"] for notice in real.notices} == {"S300101a"}
    assert queued_for(daemon, name) == {"shift", "observers"}


@pytest.mark.parametrize("sample", ["tracks", "alerts"])
def test_a_drill_awaits_approval_if_only_real_sinks_need_it(sample, receiver, tmp_path):
    """The tracks are those of two detectors, and the alerts those of the paper's IceCube."""
    search = {"trials": 1500, "detectors": two_detectors() if sample == "tracks" else []}
    with Receiver() as real:
        sinks = [
            real.sink | {"name": "real", "approval": True},
            receiver.sink | {"name": "shift", "tests": True},
        ]
        with Running(
            tmp_path, sinks=sinks, samples=[sample], search=search, engine=ENGINE
        ) as daemon:
            drill(daemon)
            waiting = receiver.wait_for(sample=sample, n_events_coincident=2)
            assert waiting["approval"]["state"] == "awaited"
            daemon.command("approve", waiting["ref_ID"])
            receiver.wait_for(approval={"state": "approved"})
            daemon.stop()
    assert queued_for(daemon, waiting["ref_ID"]) == {"shift"}


def test_without_a_test_sink_nothing_is_sent(receiver, tmp_path):
    with Running(tmp_path, sinks=[receiver.sink], engine=ENGINE) as daemon:
        assert "[no-test-sink]" in drill(daemon, expect=2).stderr
    assert not daemon.logs("drill")


def test_a_drill_that_cannot_succeed_says_so_and_leaves_no_request(receiver, tmp_path):
    with Running(tmp_path, sinks=[receiver.sink | {"tests": True}], engine=ENGINE) as daemon:
        daemon.command("downtime", "icecube", *(to_iso(time.time() + dt) for dt in (-3600, 3600)))
        assert "gave no coincidence" in drill(daemon, expect=1).stderr
        daemon.stop()

    db = Store(tmp_path / "state").db
    with subprocess.Popen([GWNU, "drill", *daemon.options], cwd=tmp_path) as interrupted:
        until(lambda: db.fact(DRILL_ASKED))
        interrupted.send_signal(signal.SIGINT)
    assert not db.fact(DRILL_ASKED)

    assert "[no-daemon]" in drill(daemon, expect=1).stderr
    assert not db.fact(DRILL_ASKED)


def test_ctrl_c_during_the_write_of_the_request_withdraws_it(tmp_path, monkeypatch):
    """Python raises KeyboardInterrupt only once SQLite has returned, and so has committed."""
    store = Store(tmp_path)
    set_fact = store.db.set_fact

    def interrupted(key, value):
        set_fact(key, value)
        if key == DRILL_ASKED and value:
            raise KeyboardInterrupt

    monkeypatch.setattr(store.db, "set_fact", interrupted)
    with pytest.raises(KeyboardInterrupt):
        _ask_daemon(store, "TS240301drill121000")
    assert not store.db.fact(DRILL_ASKED)


def test_the_request_of_a_killed_command_starts_no_drill_later(receiver, tmp_path):
    with Running(tmp_path, sinks=[receiver.sink | {"tests": True}], engine=ENGINE) as stopped:
        stopped.stop()
    db = Store(tmp_path / "state").db
    with subprocess.Popen([GWNU, "drill", *stopped.options], cwd=tmp_path) as killed:
        name = until(lambda: db.fact(DRILL_ASKED))
        killed.kill()

    two_minutes_on_s = time.time() + 120 - T0
    with stopped_clock_daemon(tmp_path / "state", dt_s=two_minutes_on_s) as daemon:
        (entry,) = until(lambda: [x for x in daemon.logs if x["event"].startswith("drill")])
        assert (entry["event"], entry["superevent"]) == ("drill request expired", name)
        assert not db.fact(DRILL_ASKED)
        assert daemon.inputs() == []
