"""The operator's commands and pages for sinks and the store."""

import csv
import io
import json

import openpyxl
import pytest

from gwnu.io.messages import read_messages
from gwnu.model.times import DAY_S
from gwnu.service.store import FILE_NAME
from support.command import write_toml
from support.engine import EngineHarness
from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.forked import gwnu
from support.in_process import InProcess
from support.schemas import validate

# Neutrino ids that a spreadsheet would take for a formula, a number or a date.
SPREADSHEET_TRAPS = ["=1+1", "@cmd", "1E5", "00123", "3-4", "MAR1"]


def webhook_sink(name):
    return {"kind": "webhook", "url": f"http://127.0.0.1:1/{name}", "name": name}


@pytest.fixture
def rig(tmp_path):
    """An engine with one undelivered notice for two sinks. `rig.run` runs `gwnu store` on it."""
    rig = EngineHarness(tmp_path / "state", sinks=[webhook_sink("a"), webhook_sink("b")])
    strays = (stray(name, 3.0 * number) for number, name in enumerate(SPREADSHEET_TRAPS))
    rig.at(600, lines(*steady_stream(), neutrino(), *strays), alert())
    rig.run = lambda *arguments, **options: (
        gwnu("store", *arguments, cwd=tmp_path, **options).stdout
    )
    return rig


def test_a_test_notice_reaches_a_sink_whatever_its_filters(receiver, tmp_path):
    sinks = [{**receiver.sink, "max_far_hz": 1e-12}, {"kind": "stdout", "format": "text"}]
    config = "--config", write_toml(tmp_path / "c", {"sinks": sinks})
    gwnu("send-test", "webhook", *config)
    validate(notice := receiver.notices[0])
    assert (notice["alert_tense"], notice["ref_ID"][:2]) == ("test", "TS")
    assert "most_probable_direction" not in notice
    assert gwnu("send-test", "stdout", *config).stdout.startswith("TEST ")
    receiver.otherwise = 403
    refusal = gwnu("send-test", "webhook", *config, expect=1).stderr
    assert all(part in refusal for part in ("sink webhook: ", "403", "[http-error]"))
    refusal = gwnu("send-test", "pager", *config, expect=2).stderr
    assert "webhook, stdout" in refusal
    assert refusal.endswith("[sink-unknown]\n")


def test_what_was_sent_is_listed(rig):
    rig.store.outbox.mark_sent(1, "a", T0 + 601)
    [notice] = rig.notices()
    assert rig.run("sent").split()[:3] == ["2024-03-01T12:10:01.000Z", "a", notice["id"]]
    assert json.loads(rig.run("sent", "S240301a", "--json"))["notice"] == notice
    assert "Nothing" in rig.run("sent", "--sink", "b")


def test_stranded_and_parked_notices_are_shown_moved_and_discarded(rig):
    [notice] = rig.notices()
    rig.restart(
        sinks=[
            webhook_sink("b"),
            {**webhook_sink("strict"), "max_p_value": 1e-9},
            webhook_sink("a"),
        ]
    )
    rig.restart(sinks=[webhook_sink("b"), {**webhook_sink("strict"), "max_p_value": 1e-9}])
    rig.store.outbox.park(1, "b", "answered 410")
    assert rig.run("problems").splitlines() == [
        f"stranded: notice {notice['id']} for a: the sink is not in the settings",
        f"parked: notice {notice['id']} for b: answered 410",
    ]
    rig.run("move", "--sink", "a", "--to", "nowhere", expect=2)
    rig.run("move", "--sink", "a", "--to", "strict")
    rig.run("discard", notice["id"], "--sink", "b")
    rig.at(700, alert("retraction"))
    unsent = [(row["number"], row["sink"]) for row in rig.store.outbox.unsent()]
    assert sorted(unsent) == [(1, "strict"), (2, "b"), (2, "strict")]
    rig.deliver()
    rig.at(100 * DAY_S)
    rig.prune()
    assert rig.notices() == []


def test_exports_keep_text_as_text(rig, tmp_path):
    [row] = csv.DictReader(io.StringIO(rig.run("export", "results")))
    assert (row["superevent_id"], float(row["odds"])) == ("S240301a", rig.notices()[0]["odds"])
    assert float(row["ra_deg"]) == rig.notices()[0]["most_probable_direction"]["ra"]
    table = list(csv.DictReader(io.StringIO(rig.run("export", "neutrinos"))))
    assert {f"'{name}" for name in SPREADSHEET_TRAPS} | {"nu"} < {row["id"] for row in table}
    assert table[0]["dec_deg"] == "-30.0"
    rig.run("export", "neutrinos", path := tmp_path / "tracks.xlsx")
    assert {cell.data_type for cell in openpyxl.load_workbook(path).active["A"]} == {"s"}
    assert read_messages(path.read_bytes()) == rig.store.neutrinos.between("tracks", "", 0, 3e9)


def test_only_its_owner_can_read_what_holds_tracks(rig, tmp_path):
    rig.run("backup", backup := tmp_path / "backup")
    rig.run("export", "neutrinos", table := tmp_path / "tracks.csv")
    before = backup.read_bytes()
    rig.run("backup", backup, expect=2)
    assert backup.read_bytes() == before
    assert [p.stat().st_mode & 0o077 for p in (backup, table, rig.folder / FILE_NAME)] == [0] * 3


def test_old_events_are_on_later_pages(tmp_path):
    with InProcess(tmp_path, status={"port": 0}) as daemon:
        with daemon.store.db.transaction():
            for number in range(230):
                daemon.store.events.touch(f"S{number}", False, T0 + number)
        pages = [daemon.get(f"api/events?page={page}").json() for page in (1, 2, 3)]
        assert [page["next_page"] for page in pages] == [2, 3, None]
        assert len({event["name"] for page in pages for event in page["events"]}) == 230
        assert 'rel="next" href="/?page=3"' in daemon.get("?page=2").text
        assert {daemon.get(f"?page={page}").status_code for page in (4, 0, "x", "9" * 30)} == {404}


def test_lost_calibration_raises_an_alarm(tmp_path):
    search = {"priors": {"gw_window_s": [-100, 100]}}
    with InProcess(
        tmp_path, search=search, engine={"calibrate": False}, status={"port": 0}
    ) as daemon:
        assert "gwnu_calibrated 0.0" in daemon.get("metrics").text
        assert "[uncalibrated]" in daemon.get("").text
