"""Coverage and lateness for each detector, and KM3NeT's alerts beside IceCube's."""

import math

import pytest

from gwnu.io.notices.circular import draft_circular
from gwnu.io.notices.summary import summary_lines
from gwnu.model.codes import code_of
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.store.exports import NEUTRINO_COLUMNS, neutrino_rows
from gwnu.settings.daemon import Settings
from support.codes import codes
from support.detectors import from_detector, named_lines, two_detectors
from support.engine import EngineHarness
from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.messages import TIME, icecube_alert, km3net_alert, km3net_voevent

ICE = named_lines(*steady_stream(), neutrino("1"))
SEA = named_lines(
    *from_detector("sea", stray("before", -700), neutrino("1", 40), stray("after", 520))
)
DOWN = SourceProgress(T0 - 5000, behind=True, reachable=False)
GOLD, KM3NET = "gcn.notices.icecube.gold_bronze_track_alerts", "gcn.notices.km3net.alert"


def kafka(name, *topics, **settings):
    return {
        "kind": "kafka",
        "name": name,
        "bootstrap_servers": "127.0.0.1:1",
        "topics": topics,
        **settings,
    }


@pytest.fixture
def rig(tmp_path):
    sources = [kafka(name, name, detector=name) for name in ("icecube", "sea")]
    return EngineHarness(tmp_path, sources=sources, search={"detectors": two_detectors()})


def coverage_by_detector(notice):
    """Return whether each detector covered "all", "part" or "none" of the window."""
    labels = {(True, True): "all", (True, False): "part", (False, False): "none"}
    return {
        entry["name"]: labels[entry["used"], entry["complete"]] for entry in notice["detectors"]
    }


def warning_with_code(notice, code):
    [warning] = [text for text in notice["warnings"] if code_of(text) == code]
    return warning


def coincident_ids(notice):
    """Return the sorted (detector, id) of a notice's coincident neutrinos."""
    return sorted((entry["detector"], *entry["id"]) for entry in notice["coincident_events"])


def test_a_detector_that_is_down_holds_nothing_back_and_its_late_data_gives_an_update(rig):
    rig.progress["sea"] = DOWN
    [provisional] = rig.at(30, ICE, alert())
    [final] = rig.at(560)
    assert coverage_by_detector(provisional) == {"icecube": "part", "sea": "none"}
    assert (final["final"], coverage_by_detector(final)) == (
        True,
        {"icecube": "all", "sea": "none"},
    )
    assert final["coverage"]["reason"] == "sea: a neutrino source had not caught up"
    assert "sea (no data, so left out)" in " ".join(draft_circular(final).split())
    rig.restart()
    assert rig.at(5000) == []
    del rig.progress["sea"]
    [update] = rig.at(6000, SEA)
    assert coverage_by_detector(update) == {"icecube": "all", "sea": "all"}
    assert coincident_ids(update) == [("icecube", "1"), ("sea", "1")]
    assert update["odds"] > 20 * final["odds"] > 0
    assert final["e_iso_limit_erg"]
    assert update["model_version"] == final["model_version"]
    summary = "\n".join(summary_lines(update, final))
    assert "Why: data of sea has come" in summary
    assert "coincident: 1 in icecube and 1 in sea" in summary


def test_the_final_notice_waits_for_a_backlog_and_for_an_outage_of_all_detectors(rig):
    rig.progress["sea"] = SourceProgress(T0 + 500, behind=True)
    rig.at(30, named_lines(*steady_stream()), alert())
    assert rig.at(1400) == []
    rig.progress = {"icecube": DOWN, "sea": DOWN}
    assert rig.at(1450) == []
    [final] = rig.at(1460)
    assert (coverage_by_detector(final), final["e_iso_limit_erg"]) == (
        {"icecube": "part", "sea": "none"},
        None,
    )


def test_a_detector_that_comes_back_counts_even_with_an_empty_window(rig):
    rig.progress = {"icecube": DOWN, "sea": DOWN}
    quiet = named_lines(*from_detector("sea", stray("before", -700), stray("after", 520)))
    rig.at(30, named_lines(*steady_stream()), quiet, alert())
    rig.at(1460)
    del rig.progress["sea"]
    [update] = rig.at(1500)
    assert coverage_by_detector(update) == {"icecube": "part", "sea": "all"}
    rig.progress["sea"] = SourceProgress(T0 + 1500, behind=True)  # as while it takes any message
    assert coverage_by_detector(rig.at(1510, named_lines(neutrino()))[0]) == coverage_by_detector(
        update
    )


def test_an_empty_window_counts_as_covered_but_a_long_silence_does_not(rig):
    [final] = rig.at(560, ICE, named_lines(*from_detector("sea", stray("last", -900))), alert())
    assert coverage_by_detector(final) == {"icecube": "all", "sea": "all"}
    assert rig.at(1260) == []
    [update] = rig.at(1270)  # 6.5 tracks should have come
    assert coverage_by_detector(update) == {"icecube": "all", "sea": "none"}
    assert update["e_iso_limit_erg"] > 1.2 * final["e_iso_limit_erg"]
    assert rig.store.series.open_series() == []
    [again] = rig.at(2000, named_lines(*from_detector("sea", stray("late", 700))))
    assert coverage_by_detector(again) == coverage_by_detector(final)


def test_one_detectors_tracks_do_not_cover_for_anothers(rig):
    [final] = rig.at(560, named_lines(*from_detector("sea", *steady_stream())), alert())
    assert coverage_by_detector(final) == {"icecube": "none", "sea": "all"}


def test_a_neutrino_retraction_applies_to_one_detector_only(rig):
    rig.at(560, ICE, SEA, alert())
    [update] = rig.at(600, {"id": "1", "retracted": True, "detector": "icecube"})
    assert coincident_ids(update) == [("sea", "1")]


def test_an_export_reads_back_with_its_detectors(rig):
    rig.receive(ICE, SEA, km3net_alert())
    records = [dict(zip(NEUTRINO_COLUMNS, row, strict=True)) for row in neutrino_rows(rig.store)]
    fresh = EngineHarness(rig.folder / "other", search={"detectors": two_detectors()})
    fresh.receive(records)
    assert list(neutrino_rows(fresh.store)) == list(neutrino_rows(rig.store))
    assert {record["detector"] for record in records} == {"icecube", "sea", "km3net"}


def test_a_detector_may_be_added_to_the_settings_or_dropped_between_runs(tmp_path):
    rig = EngineHarness(tmp_path)
    rig.at(560, lines(*steady_stream(), neutrino("1")), alert())
    rig.restart(search={"detectors": two_detectors()})
    [update] = rig.at(600, SEA)
    assert coincident_ids(update) == [("icecube", "1"), ("sea", "1")]
    rig.restart(search={})
    [update] = rig.at(700, alert("update"))
    assert coincident_ids(update) == [("icecube", "1")]
    assert " sea " in warning_with_code(update, "detector-unknown")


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
def test_contradictory_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Settings.model_validate(settings)


def test_a_detector_without_a_source_gets_a_warning():
    settings = Settings.model_validate(
        {"sources": [kafka("x", "x", detector="sea")], "search": {"detectors": two_detectors()}}
    )
    warnings = settings.warnings_about(settings.sources[0])
    assert "detector-without-source" in codes(text for text in warnings if "icecube" in text)


def rig_with_public_alerts(folder, *topics):
    """Return a rig whose GCN source has these topics, and has always been connected."""
    rig = EngineHarness(folder, sources=[kafka("gcn", "igwn.gwalert", *topics)])
    for name in ("icecube", "km3net"):
        rig.store.uptime.record_uptime("gcn", name, -math.inf, math.inf)
    return rig


def test_km3nets_alerts_are_scored_as_icecubes_of_the_assumed_signalness(tmp_path):
    equivalent_alert = icecube_alert(
        trigger_time=TIME, ra=120, dec=20, ra_dec_error=1.073, nu_energy=100, p_astro=0.1
    )
    [from_icecube] = rig_with_public_alerts(tmp_path / "a", GOLD).at(560, equivalent_alert, alert())
    rig = rig_with_public_alerts(tmp_path / "b", GOLD, KM3NET)
    [from_km3net] = rig.at(560, km3net_alert(), km3net_voevent(), alert())
    assert (from_km3net["sample"], coincident_ids(from_km3net)) == (
        "alerts",
        [("km3net", "KM3-240301A")],
    )
    assert coverage_by_detector(from_km3net) == {"icecube": "all", "km3net": "all"}
    assert from_km3net["odds"] == pytest.approx(from_icecube["odds"], rel=0.005)
    assert from_km3net["far_hz"] > from_icecube["far_hz"] > 0  # more alerts give more chances
    warning = warning_with_code(from_km3net, "signalness-assumed")
    assert "KM3NeT" in warning
    assert " 0.1 " in warning
    [doublet] = rig.at(600, equivalent_alert | {"ra": 120.2})  # at 120 it would be a copy
    assert coincident_ids(doublet)[0][0] == "icecube"
    assert doublet["odds"] > 100 * from_km3net["odds"]
    [update] = rig.at(700, km3net_alert(alert_type="retraction", event_name=None))
    assert [name for name, _ in coincident_ids(update)] == ["icecube"]


def test_km3net_is_searched_only_if_it_is_subscribed_to_or_its_alert_arrives(tmp_path):
    rig = rig_with_public_alerts(tmp_path / "a", GOLD)
    [null] = rig.at(560, alert())
    [update] = rig.at(600, km3net_alert())
    assert [list(coverage_by_detector(notice)) for notice in (null, update)] == [
        ["icecube"],
        ["icecube", "km3net"],
    ]
    [alone] = rig_with_public_alerts(tmp_path / "b", KM3NET).at(560, km3net_alert(), alert())
    assert (coverage_by_detector(alone), alone["e_iso_limit_erg"]) == ({"km3net": "all"}, None)
    assert 0 < alone["far_hz"] < update["far_hz"]
