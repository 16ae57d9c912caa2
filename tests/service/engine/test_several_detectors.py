"""Coverage and lateness for each detector, and KM3NeT's alerts beside IceCube's."""

import math

import pytest

from gwnu.io.notices.circular import draft_circular
from gwnu.io.notices.summary import summary_lines
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.store.exports import NEUTRINO_NAMES, neutrino_rows
from gwnu.settings.daemon import Settings
from support.detectors import both, named_lines, of
from support.engine import Rig
from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.messages import TIME, icecube_alert, km3net_alert, km3net_voevent

ICE = named_lines(*steady_stream(), neutrino("1"))
SEA = named_lines(*of("sea", stray("before", -700), neutrino("1", 40), stray("after", 520)))
DOWN = SourceProgress(T0 - 5000, behind=True, reachable=False)
GOLD, KM3NET = "gcn.notices.icecube.gold_bronze_track_alerts", "gcn.notices.km3net.alert"


def kafka(name, *topics, **more):
    return {
        "kind": "kafka",
        "name": name,
        "bootstrap_servers": "127.0.0.1:1",
        "topics": topics,
        **more,
    }


@pytest.fixture
def rig(tmp_path):
    sources = [kafka(name, name, detector=name) for name in ("icecube", "sea")]
    return Rig(tmp_path, sources=sources, search={"detectors": both()})


def heard(notice):
    words = {(True, True): "all", (True, False): "part", (False, False): "none"}
    return {each["name"]: words[each["used"], each["complete"]] for each in notice["detectors"]}


def listed(notice):
    return sorted((each["detector"], *each["id"]) for each in notice["coincident_events"])


def test_a_detector_that_is_down_holds_nothing_back_and_its_late_data_gives_an_update(rig):
    rig.progress["sea"] = DOWN
    [provisional] = rig.at(30, ICE, alert())
    [final] = rig.at(560)
    assert heard(provisional) == {"icecube": "part", "sea": "none"}
    assert (final["final"], heard(final)) == (True, {"icecube": "all", "sea": "none"})
    assert final["coverage"]["reason"] == "sea: a neutrino source had not caught up"
    assert "sea (not heard, so left out)" in " ".join(draft_circular(final).split())
    rig.restart()
    assert rig.at(5000) == []
    del rig.progress["sea"]
    [update] = rig.at(6000, SEA)
    assert heard(update) == {"icecube": "all", "sea": "all"}
    assert listed(update) == [("icecube", "1"), ("sea", "1")]
    assert update["odds"] > 20 * final["odds"] > 0
    assert final["e_iso_limit_erg"]
    assert update["model_version"] == final["model_version"]
    said = "\n".join(summary_lines(update, final))
    assert "Why: data of sea has come" in said
    assert "coincident: 1 in icecube and 1 in sea" in said


def test_a_backlog_is_waited_for_and_so_is_an_outage_of_all(rig):
    rig.progress["sea"] = SourceProgress(T0 + 500, behind=True)
    rig.at(30, named_lines(*steady_stream()), alert())
    assert rig.at(1400) == []
    rig.progress = {"icecube": DOWN, "sea": DOWN}
    assert rig.at(1450) == []
    [final] = rig.at(1460)
    assert (heard(final), final["e_iso_limit_erg"]) == ({"icecube": "part", "sea": "none"}, None)


def test_each_that_returns_is_counted_though_it_saw_nothing(rig):
    rig.progress = {"icecube": DOWN, "sea": DOWN}
    quiet = named_lines(*of("sea", stray("before", -700), stray("after", 520)))
    rig.at(30, named_lines(*steady_stream()), quiet, alert())
    rig.at(1460)
    del rig.progress["sea"]
    [update] = rig.at(1500)
    assert heard(update) == {"icecube": "part", "sea": "all"}
    rig.progress["sea"] = SourceProgress(T0 + 1500, behind=True)  # as while it takes any message
    assert heard(rig.at(1510, named_lines(neutrino()))[0]) == heard(update)


def test_an_empty_window_says_nothing_but_a_long_silence_does(rig):
    [final] = rig.at(560, ICE, named_lines(*of("sea", stray("last", -900))), alert())
    assert heard(final) == {"icecube": "all", "sea": "all"}
    assert rig.at(1260) == []
    [update] = rig.at(1270)  # 6.5 tracks should have come
    assert heard(update) == {"icecube": "all", "sea": "none"}
    assert update["e_iso_limit_erg"] > 1.2 * final["e_iso_limit_erg"]
    assert rig.store.series.open() == []
    [again] = rig.at(2000, named_lines(*of("sea", stray("late", 700))))
    assert heard(again) == heard(final)


def test_one_detectors_tracks_do_not_cover_for_anothers(rig):
    [final] = rig.at(560, named_lines(*of("sea", *steady_stream())), alert())
    assert heard(final) == {"icecube": "none", "sea": "all"}


def test_a_retraction_is_of_one_detectors_id(rig):
    rig.at(560, ICE, SEA, alert())
    [update] = rig.at(600, {"id": "1", "retracted": True, "detector": "icecube"})
    assert listed(update) == [("sea", "1")]


def test_an_export_reads_back_with_its_detectors(rig):
    rig.receive(ICE, SEA, km3net_alert())
    records = [dict(zip(NEUTRINO_NAMES, row, strict=True)) for row in neutrino_rows(rig.store)]
    (fresh := Rig(rig.folder / "other", search={"detectors": both()})).receive(records)
    assert list(neutrino_rows(fresh.store)) == list(neutrino_rows(rig.store))
    assert {record["detector"] for record in records} == {"icecube", "sea", "km3net"}


def test_a_detector_may_be_added_to_the_settings_or_dropped_between_runs(tmp_path):
    rig = Rig(tmp_path)
    rig.at(560, lines(*steady_stream(), neutrino("1")), alert())
    rig.restart(search={"detectors": both()})
    [update] = rig.at(600, SEA)
    assert listed(update) == [("icecube", "1"), ("sea", "1")]
    rig.restart(search={})
    [update] = rig.at(700, alert("update"))
    assert listed(update) == [("icecube", "1")]
    assert "Neutrinos of sea are left out: it is not in the settings." in update["warnings"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"sources": [kafka("x", "x", detector="arca")]},
            "source x: the detector 'arca' is unknown",
        ),
        (
            {"search": {"detectors": [{"name": n, "file": "f", "rate_hz": 1e-3} for n in "aA"]}},
            "two are named a",
        ),
    ],
)
def test_settings_that_contradict_themselves(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Settings.model_validate(settings)


def test_a_detector_that_no_source_brings_is_doubted():
    settings = Settings.model_validate(
        {"sources": [kafka("x", "x", detector="sea")], "search": {"detectors": both()}}
    )
    assert "no source brings icecube's" in " ".join(settings.warnings_about(settings.sources[0]))


def public(folder, *topics):
    rig = Rig(folder, sources=[kafka("gcn", "igwn.gwalert", *topics)])
    for name in ("icecube", "km3net"):
        rig.store.uptime.record_uptime("gcn", name, -math.inf, math.inf)
    return rig


def test_km3nets_alerts_are_scored_as_icecubes_of_the_assumed_signalness(tmp_path):
    same = icecube_alert(
        trigger_time=TIME, ra=120, dec=20, ra_dec_error=1.073, nu_energy=100, p_astro=0.1
    )
    [theirs] = public(tmp_path / "a", GOLD).at(560, same, alert())
    rig = public(tmp_path / "b", GOLD, KM3NET)
    [ours] = rig.at(560, km3net_alert(), km3net_voevent(), alert())
    assert (ours["sample"], listed(ours)) == ("alerts", [("km3net", "KM3-240301A")])
    assert heard(ours) == {"icecube": "all", "km3net": "all"}
    assert ours["odds"] == pytest.approx(theirs["odds"], rel=0.005)
    assert ours["far_hz"] > theirs["far_hz"] > 0  # more alerts give more chances
    assert "KM3NeT's alerts state no signalness, so 0.1 is assumed." in ours["warnings"]
    [doublet] = rig.at(600, same)
    assert listed(doublet)[0][0] == "icecube"
    assert doublet["odds"] > 100 * ours["odds"]
    [update] = rig.at(700, km3net_alert(alert_type="retraction", event_name=None))
    assert [name for name, _ in listed(update)] == ["icecube"]


def test_km3net_is_in_the_search_only_where_it_is_listened_to_or_has_come(tmp_path):
    rig = public(tmp_path / "a", GOLD)
    [null] = rig.at(560, alert())
    [update] = rig.at(600, km3net_alert())
    assert [list(heard(each)) for each in (null, update)] == [["icecube"], ["icecube", "km3net"]]
    [alone] = public(tmp_path / "b", KM3NET).at(560, km3net_alert(), alert())
    assert (heard(alone), alone["e_iso_limit_erg"]) == ({"km3net": "all"}, None)
    assert 0 < alone["far_hz"] < update["far_hz"]
