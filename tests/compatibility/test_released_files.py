"""What a released version stored opens whole."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from gwnu import score
from gwnu.io.notices.result_json import write_result
from gwnu.model.events import Sample
from gwnu.service.status.downloads import Downloads
from gwnu.service.store import FILE_NAME
from support.data import DATA, needs_data
from support.events import alert
from support.in_process import InProcess

pytestmark = needs_data

RELEASED = DATA.parent / "released" / "ea95ffa"
TABLES = ("inputs", "payloads", "neutrinos", "events", "alerts", "results", "notices", "outbox")


@pytest.mark.parametrize("name", ["", "renamed"])
@pytest.mark.parametrize("in_place", [True, False], ids=["upgraded in place", "from a backup"])
def test_the_store_delivers_what_was_pending_and_retracts(in_place, name, receiver, tmp_path):
    (path := tmp_path / FILE_NAME).write_bytes(
        gzip.decompress((RELEASED / "gwnu.sqlite.gz").read_bytes())
    )
    with closing(sqlite3.connect(path)) as old:
        counts = [old.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in TABLES]
        if in_place:
            old.execute("PRAGMA journal_mode = WAL")
    known = json.loads((RELEASED / "notices.json").read_text())
    pending, merger_s = known["pending"], known["merger_s"]
    daemon = InProcess(tmp_path, merger_s + 9000, sinks=[{**receiver.sink, "name": name}])
    store = daemon.store
    assert [store.db.value(f"SELECT count(*) FROM {table}") for table in TABLES] == counts
    assert len(store.neutrinos.between(Sample.TRACKS, "", 0, 3e9)) == counts[2]
    assert Downloads(store).skymap(2).startswith(b"SIMPLE")
    with daemon:
        assert receiver.wait_for(ref_ID=pending["ref_ID"]) == pending
        daemon.drop(alert("retraction", "S261220a", merger_s))
        retraction = receiver.wait_for(alert_type="retraction", sample="tracks")
    others = [
        n for n in (*known["delivered"], *receiver.notices) if n["alert_type"] != "retraction"
    ]
    assert retraction["ref_ID"] == "S261220a"
    assert retraction["record_number"] > max(notice["record_number"] for notice in others)
    assert (retraction["record_number"] < 10) == in_place


def test_a_detector_and_its_calibration_give_the_same_result(monkeypatch):
    monkeypatch.chdir(RELEASED)
    inputs = DATA.parent / "faults" / "inputs"
    result = score(inputs / "alert.json", inputs / "good.csv", config="settings.toml")
    then, now = json.loads((RELEASED / "result.json").read_text()), json.loads(write_result(result))
    assert now["model_version"] == then["model_version"]
    for field in ("odds", "p_value", "p_population", "far_hz", "e_iso_limit_erg"):
        assert now[field] == pytest.approx(then[field], rel=1e-6, abs=0)
