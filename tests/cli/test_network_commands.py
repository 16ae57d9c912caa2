"""`score`, `replay` and `calibrate` with two detectors."""

import json
from dataclasses import replace

import pytest

from gwnu import score
from gwnu.model.events import Sample
from gwnu.model.result import DetectorCoverage
from support.codes import codes, raises_code
from support.command import write_toml
from support.detectors import SEA, events, from_detector, named_lines, two_detectors
from support.events import T0, alert, event, lines, neutrino, search_with, steady_stream
from support.forked import gwnu
from support.messages import encoded, km3net_alert

ICE = [*steady_stream(), neutrino("1")]
HIT = neutrino("1", 40)  # a coincident track for the sea detector


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "c", {"search": {"detectors": two_detectors(), "trials": 300}})
    for name, data in (("gw", alert()), ("ice", lines(*ICE)), ("sea", lines(HIT))):
        (tmp_path / name).write_bytes(data)
    return tmp_path


def test_a_file_or_a_record_may_name_its_detector(folder):
    (folder / "all").write_bytes(named_lines(*ICE, *from_detector("sea", HIT)))
    result = score("gw", "all", config="c", trials=0)
    assert result == score("gw", ["icecube=ice", "sea=sea"], config="c", trials=0)
    with raises_code("detector-missing", "ice: line 1: ", "icecube and sea"):
        score("gw", ["ice", "sea=sea"], config="c")
    with raises_code("detector-unknown", "sea: ", "'arca'"):
        score("gw", "arca=sea", config="c")
    printed = gwnu("score", "gw", "icecube=ice", "sea=sea", "--config", "c", "--out", "out").stdout
    assert "2 neutrinos are coincident" in printed
    assert "icecube 1 " in printed
    assert "sea 1 " in printed
    assert "\nsea 1 " in (folder / "out" / "circular.txt").read_text()


def test_a_signalness_changes_nothing_for_another_detectors_track(folder):
    (folder / "with").write_bytes(lines(replace(HIT, signalness=0.6)))
    plain, with_signalness = (
        score("gw", ["icecube=ice", f"sea={name}"], config="c", trials=0)
        for name in ("sea", "with")
    )
    assert with_signalness == plain
    done = gwnu("replay", "gw", "icecube=ice", "sea=with", "--json", "--config", "c")
    [result] = map(json.loads, done.stdout.splitlines())
    assert result["sample"] == "tracks"
    assert ("sea", "1") in [(entry["detector"], entry["id"]) for entry in result["neutrinos"]]


def test_a_list_of_another_day_is_no_evidence_of_absence(folder):
    (folder / "sea").write_bytes(lines(replace(HIT, time_s=T0 + 86_400)))
    wrong_day, no_list = (
        score("gw", files, config="c", trials=0)
        for files in (["icecube=ice", "sea=sea"], "icecube=ice")
    )
    assert [entry.used for entry in wrong_day.detectors] == [True, False]
    assert "neutrinos-far-in-time" in codes(text for text in wrong_day.warnings if "of sea" in text)
    assert "detector-without-neutrinos" in codes(
        text for text in no_list.warnings if "of sea" in text
    )
    assert wrong_day.e_iso_limit_erg > no_list.e_iso_limit_erg


def test_the_assumed_signalness_is_a_setting(folder):
    (folder / "km").write_bytes(encoded(km3net_alert()))
    write_toml(folder / "half", {"search": {"km3net_signalness": 0.05}})
    usual, half = (score("gw", "km", config=config, trials=300) for config in (None, "half"))
    assert half.odds == pytest.approx(usual.odds / 2)
    assert (usual.far_hz > 0, half.far_hz) == (True, None)


def test_a_replay_keeps_each_track_at_its_altitude(folder):
    recorded = events(count=200)
    (folder / "sea").write_bytes(lines(*recorded))
    shift_s = round(T0 - recorded[100].time_s, 3)
    done = gwnu("replay", "gw", "sea=sea", "--shift", shift_s, "--json", "--config", "c")
    [result] = map(json.loads, done.stdout.splitlines())
    [moved] = (entry for entry in result["neutrinos"] if entry["id"] == "e100")
    before = SEA.below_horizon_deg(
        recorded[100].time_s, recorded[100].ra_deg, recorded[100].dec_deg
    )
    assert SEA.below_horizon_deg(T0, moved["ra_deg"], moved["dec_deg"]) == pytest.approx(before)
    assert [entry["used"] for entry in result["detectors"]] == [False, True]


@pytest.mark.long
def test_tables_fit_the_whole_network_and_its_subsets(folder):
    options = "--trials", 6000, "--config", "c", "--out", "t"
    gwnu("calibrate", "gw", *options)
    settings = {"detectors": two_detectors(), "calibration": "t"}
    assert search_with(**settings).is_calibrated(dict.fromkeys(Sample, ()))
    assert not search_with(
        **settings | {"detectors": [two_detectors()[0] | {"rate_hz": 1e-3}]}
    ).is_calibrated({Sample.TRACKS: ()})
    down = DetectorCoverage(name="icecube", used=False, complete=False, reason="silent")
    for coverage in ((), [down, DetectorCoverage(name="sea")]):
        result = event(**settings).analyse(from_detector("sea", HIT), coverage).result
        assert result.p_population == pytest.approx(
            result.p_value, rel=0.12
        )  # the table has one map
