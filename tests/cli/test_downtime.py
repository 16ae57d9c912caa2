"""`gwnu downtime` declares, lists and undoes downtime, whether or not the daemon is running."""

import os
import stat

import pytest

from gwnu import score
from gwnu.io.notices.summary import summary_lines
from gwnu.service.store import FILE_NAME, access
from support import command
from support.codes import codes, raises_code
from support.command import strict_json, write_toml
from support.data import ROOT
from support.detectors import events
from support.downtime import FOUND, REASON, WITHDRAWN, findings, record, span
from support.engine import EngineHarness, kinds
from support.events import T0, alert, default_stream, lines, neutrino, steady_stream
from support.forked import gwnu
from support.waiting import until

STREAM = lines(*steady_stream(), neutrino())
OTHER_USER = 54321


@pytest.fixture
def rig(tmp_path):
    return EngineHarness(tmp_path / "state")


@pytest.fixture
def downtime(tmp_path):
    """Return a function that runs the command on the state folder of `rig`."""

    def run(*arguments, expect=0):
        env = {"GWNU_STATE_DIR": str(tmp_path / "state")}
        return gwnu("downtime", *arguments, expect=expect, cwd=tmp_path, env=env)

    return run


def settings_with(tmp_path, *names):
    """Return the option for settings with these detectors. The command reads no detector file."""
    detectors = [{"name": name, "file": "absent.npz", "rate_hz": 3e-3} for name in names]
    return "--config", write_toml(tmp_path / "gwnu.toml", {"search": {"detectors": detectors}})


@pytest.mark.slow
def test_a_running_daemon_withdraws_a_final_result_and_restores_it(tmp_path):
    with command.Running(tmp_path) as daemon:
        daemon.drop(STREAM, alert())
        until(lambda: any(findings(notice) == FOUND for notice in daemon.notices))
        final = daemon.notices[-1]
        assert "S240301a" in daemon.command("downtime", "icecube", *span(), "--reason", REASON)
        until(lambda: findings(daemon.notices[-1]) == WITHDRAWN)
        update = daemon.notices[-1]
        assert kinds([final, update]) == [("initial", "final"), ("update", "final")]
        assert REASON in update["coverage"]["reason"]
        assert REASON in "\n".join(summary_lines(update, final))
        assert REASON in daemon.get("").text
        assert REASON in daemon.get("events/S240301a").text

        daemon.stop()
        daemon.start()
        assert REASON in daemon.command("downtime")
        assert "S240301a" in daemon.command("downtime", "icecube", *span(), "--undo")
        until(lambda: findings(daemon.notices[-1]) == FOUND)
        assert len(daemon.notices) == 3
        for field in ("odds", "e_iso_limit_erg", "coincident_events"):
            assert daemon.notices[-1][field] == final[field]


@pytest.mark.slow
def test_only_the_events_in_the_downtime_are_named_and_updated(rig, downtime):
    later = lines(*steady_stream(T0 + 9000))
    rig.at(9900, STREAM, later, alert(), alert(name="S240301b", t0=T0 + 9000))
    printed = downtime("IC86", *span()).stdout
    assert ("S240301a" in printed, "S240301b" in printed) == (True, False)
    assert [(n["ref_ID"], findings(n)) for n in rig.at(9910)] == [("S240301a", WITHDRAWN)]
    assert "S240301a" not in downtime("icecube", *span()).stdout  # nothing changes
    assert rig.at(9920) == []


@pytest.mark.parametrize(
    ("arguments", "code", "fact"),
    [
        (["icecube", *span(600, -600)], "reversed-interval", span()[0]),
        (["icecube", *span(0, 0)], "reversed-interval", "icecube"),
        (["baikal", *span()], "detector-unknown", "baikal"),
        (["icecube", "noon", span()[1]], "bad-time", "noon"),
        (["icecube", span()[0]], "missing-option", "STOP"),
        (["icecube", "--undo"], "missing-option", "START"),
        (["icecube", "--reason", "off"], "missing-option", "START"),
        (["icecube", *span(), "--list"], "conflicting-options", "--list"),
        (["icecube", *span(), "--undo"], "no-store", "state"),
        ([], "no-store", "state"),
    ],
)
def test_a_refusal_names_its_cause_and_creates_nothing(arguments, code, fact, downtime, tmp_path):
    [line] = downtime(*arguments, expect=2).stderr.splitlines()
    assert codes([line]) == [code]
    assert fact in line
    assert list(tmp_path.iterdir()) == []


def test_an_empty_name_is_not_taken_for_the_first_detector(downtime, tmp_path):
    refusal = downtime("", *span(), *settings_with(tmp_path, "sea", "ice"), expect=2).stderr
    assert codes(refusal.splitlines()) == ["detector-missing"]


def test_undo_needs_the_same_instants_in_any_spelling(rig, downtime):
    downtime("icecube", *span())
    refusal = downtime("icecube", *span(stop_s=601), "--undo", expect=2).stderr
    assert codes(refusal.splitlines()) == ["downtime-not-declared"]
    assert span()[1] in refusal
    assert len(rig.store.downtime.between()) == 1
    downtime("icecube", "2024-03-01T12:50+01:00", "2024-03-01 12:10:00.000", "--undo")
    assert rig.store.downtime.between() == []


def test_the_downtime_of_tests_is_marked_and_can_be_undone(rig, downtime):
    rig.receive(record(test=True))
    assert strict_json(downtime("--json").stdout)["test"]
    downtime("icecube", *span(), "--undo")
    assert rig.store.downtime.between() == []


def test_a_detector_that_has_left_the_settings_is_listed_and_undone(rig, downtime, tmp_path):
    for name in ("arca", "icecube"):
        downtime(name, *span(), *settings_with(tmp_path, "arca", "icecube"))
    for arguments, names in [([], ["arca", "icecube"]), (["ARCA", "--list"], ["arca"])]:
        assert [line.split()[0] for line in downtime(*arguments).stdout.splitlines()] == names
    for arguments in (["arca", *span(0, 1)], ["baikal"]):
        assert codes(downtime(*arguments, expect=2).stderr.splitlines()) == ["detector-unknown"]
    downtime("arca", *span(), "--undo")
    assert [each.detector for each in rig.store.downtime.between()] == ["icecube"]


def test_score_reads_the_listed_records_but_never_the_store(rig, downtime, tmp_path, monkeypatch):
    files = [tmp_path / name for name in ("alert", "tracks", "downtime")]
    assert downtime("--json").stdout == ""
    downtime("icecube", *span(), "--reason", "Kalibrierung für $x")
    for path, data in zip(
        files, (alert(), STREAM, downtime("--json").stdout.encode()), strict=True
    ):
        path.write_bytes(data)
    monkeypatch.setenv("GWNU_STATE_DIR", str(rig.folder))
    assert score(files[0], files[1], trials=0).e_iso_limit_erg
    result = score(files[0], files[1:], trials=0)
    assert (result.e_iso_limit_erg, result.neutrinos) == (None, ())
    assert "Kalibrierung für $x" in result.coverage.reason


def test_downtime_can_be_planned_before_the_first_start_without_secrets(downtime, tmp_path):
    done = downtime("icecube", *span(), "--config", ROOT / "config" / "public.toml")
    assert codes(done.stderr.splitlines()) == ["store-created"]
    folder = tmp_path / "state"
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (folder, folder / FILE_NAME)]
    assert modes == [0o700, 0o600]
    first_start = EngineHarness(folder)
    assert first_start.store.ledger.unknown_span_s is None  # a restore would have set it
    [notice] = first_start.at(600, STREAM, alert())
    assert (notice["record_number"], findings(notice)) == (1, WITHDRAWN)


def test_no_store_is_created_in_a_folder_that_nobody_named(tmp_path):
    refusal = gwnu("downtime", "icecube", *span(), cwd=tmp_path, expect=2).stderr
    assert codes(refusal.splitlines()) == ["no-store"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(os.geteuid() != 0, reason="gives a folder to another user")
@pytest.mark.parametrize("name", [".", "new/state"])
def test_no_store_is_created_that_the_daemon_could_not_write(name, tmp_path):
    os.chown(tmp_path, OTHER_USER, OTHER_USER)
    with raises_code("store-wrong-user", OTHER_USER):
        access.create(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_rebuilt_background_leaves_out_declared_downtime(rig, downtime, tmp_path):
    site = default_stream().site
    tracks = events(site, count=1600, start_s=T0)
    rig.receive(lines(*tracks))

    def count_of_rebuild():
        env = {"GWNU_STATE_DIR": str(rig.folder)}
        printed = gwnu("detector", "rebuild", cwd=tmp_path, env=env).stdout
        return int(printed.split(" events")[0].split()[-1].replace(",", ""))

    before = count_of_rebuild()
    downtime("icecube", *span(tracks[500].time_s - T0, tracks[800].time_s - T0))
    assert before - count_of_rebuild() == 301  # with the first track after the outage
