"""The daemon and `gwnu score` with a GraceDB on loopback."""

import json
import time

import pytest

from gwnu.io.gw.skymap_writer import write_skymap
from gwnu.service.store import Store
from gwnu.settings.daemon import Settings
from support.command import strict_json
from support.data import DATA, needs_data
from support.events import T0, alert, lines, neutrino, steady_stream, usual_map
from support.forked import Running, gwnu
from support.gracedb import Answer, FakeGraceDb
from support.messages import lvk_voevent
from support.stopped_clock import stopped_clock_daemon
from support.waiting import free_port, until


@pytest.mark.slow
def test_a_missing_map_is_fetched_from_the_configured_host_alone(receiver, tmp_path):
    link = (
        f"http://127.0.0.1:{free_port()}/api/superevents/S240301a/files/bayestar.multiorder.fits,0"
    )
    with (
        FakeGraceDb() as gracedb,
        Running(tmp_path, sinks=[receiver.sink], gracedb={"url": gracedb.url}) as daemon,
    ):
        gracedb.script.append(Answer(503))
        gracedb.add_superevent(
            "S240301a", T0, {"bayestar.multiorder.fits": write_skymap(usual_map(), time_s=T0)}
        )
        daemon.drop(lines(*steady_stream(), neutrino()), lvk_voevent(skymap_fits=link).encode())
        assert receiver.wait_for(1)["n_events_coincident"] == 1
        assert daemon.get("results/1/picture.png").content.startswith(b"\x89PNG")


def test_superevents_of_a_long_outage_are_filled_in(receiver, tmp_path):
    now_s = round(time.time())
    with FakeGraceDb(page_rows=1) as gracedb:
        daemon = Running(tmp_path, sinks=[receiver.sink], gracedb={"url": gracedb.url})
        before, during, retracted = (now_s - days * 86400 for days in (12, 6, 5))
        with daemon:
            daemon.drop(alert(t0=before))
            receiver.wait_for(1)
            daemon.stop()
            Store(tmp_path / "state").db.set_fact("listening until", now_s - 10 * 86400)
            for name, t0, types in (
                ("S240301a", before, ["preliminary", "retraction"]),
                ("S240301b", during, ["preliminary", "update"]),
                ("S240301c", retracted, ["preliminary", "retraction"]),
                ("S240301d", before, ["preliminary"]),
            ):
                gracedb.add_superevent(
                    name, t0, {f"{name}-{k}.json": alert(k, name, t0) for k in types}
                )
            daemon.start()
            receiver.wait_for(3)
    assert {(n["ref_ID"], n["gw_alert"]["alert_type"]) for n in receiver.notices[1:]} == {
        ("S240301a", "RETRACTION"),
        ("S240301b", "UPDATE"),
    }


def test_the_map_of_a_test_event_is_stored_as_a_test_input(tmp_path):
    events = {"S240301a": "observation", "S240301b": "test", "MS240301c": "test"}
    with (
        FakeGraceDb() as gracedb,
        stopped_clock_daemon(tmp_path, gracedb={"url": gracedb.url}) as daemon,
    ):
        for number, (name, role) in enumerate(events.items()):
            fits = write_skymap(usual_map(), time_s=T0 + number)
            gracedb.add_superevent(name, T0, {"bayestar.multiorder.fits": fits})
            daemon.drop(name, lvk_voevent(role, GraceID=name).encode())
        query = "SELECT origin, test FROM inputs WHERE source = 'gracedb'"
        until(lambda: len(daemon.store.db.rows(query)) == 3)
        is_test_by_origin = dict(map(tuple, daemon.store.db.rows(query)))
    assert is_test_by_origin == {"S240301a map": 0, "S240301b map": 1, "MS240301c map": 1}


@pytest.mark.parametrize("host", ["gracedb", "gracedb-playground", "gracedb-test"])
def test_everything_from_lvks_test_servers_counts_as_a_test(host):
    settings = Settings.model_validate({"gracedb": {"url": f"https://{host}.ligo.org/api/"}})
    assert ("gracedb" in settings.test_sources) == (host != "gracedb")


@needs_data
def test_score_fetches_the_latest_alert_by_its_id():
    files = {
        path.name: path.read_bytes() for path in (DATA / "lvk_alerts/json/real").glob("S230518h-*")
    }
    with FakeGraceDb() as gracedb:
        gracedb.add_superevent("S230518h", 1684414748, files)
        env = {"GWNU_GRACEDB__URL": gracedb.url}
        notice = strict_json(gwnu("score", "S230518h", "--notice", env=env).stdout)
        unknown = gwnu("score", "S230518zz", env=env, expect=2)
    assert (
        notice["gw_alert"]["time_created"][:19]
        == json.loads(files["S230518h-update.json"])["time_created"][:19]
    )
    assert unknown.stderr.startswith("gwnu: S230518zz: ")
    assert "[not-in-gracedb]" in unknown.stderr
