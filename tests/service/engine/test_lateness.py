"""Final notices and upper limits when a neutrino stream is behind, silent or dead."""

import pytest

from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.series import Phase
from support.engine import EngineHarness
from support.events import T0, alert, lines, neutrino, steady_stream, stray

STREAM = lines(*steady_stream())


@pytest.fixture
def rig(tmp_path):
    return EngineHarness(tmp_path)


def test_a_source_that_is_behind_delays_the_final_notice_for_a_while(rig):
    rig.caught_up = False
    assert rig.at(30, STREAM, alert()) == rig.at(560 + 899) == []
    [incomplete] = rig.at(560 + 900)
    assert incomplete["final"]
    assert incomplete["coverage"]["reason"] == "a neutrino source had not caught up"
    assert incomplete["e_iso_limit_erg"] is None
    rig.caught_up = True
    assert rig.at(2000)[0]["coverage"]["complete"]


def test_a_late_alert_has_full_coverage_if_its_source_is_only_briefly_behind(rig):
    rig.at(90_000, STREAM, lines(neutrino()))
    rig.caught_up = False  # it has just delivered the alert
    assert rig.at(90_001, alert()) == []
    rig.caught_up = True
    assert [notice["coverage"]["complete"] for notice in rig.at(90_001.1)] == [True]


def test_after_a_restart_a_late_alert_waits_for_the_neutrino_backlog(rig):
    rig.now = T0 + 50_000
    rig.caught_up = False
    rig.restart()
    assert (
        rig.at(50_001, alert()) == rig.at(50_100, STREAM) == rig.at(50_200, lines(neutrino())) == []
    )
    rig.caught_up = True
    assert [notice["n_events_coincident"] for notice in rig.at(50_201)] == [1]


def test_a_silent_stream_gives_no_limit(rig):
    [final] = rig.at(560, lines(stray(dt_s=-2000)), alert())
    assert "silent" in final["coverage"]["reason"]
    assert "neutrino_flux_sensitivity_range" not in final


def test_a_gap_that_shows_only_later_reaches_the_result(rig):
    assert rig.at(560, lines(*steady_stream(until_s=0)), alert())[0]["coverage"]["complete"]
    [update] = rig.at(8000, lines(stray("back", 7990)))
    assert update["e_iso_limit_erg"] is None
    [corrected] = rig.at(8100, STREAM)  # the missing tracks turn up
    assert corrected["coverage"]["complete"]


def test_a_stream_that_dies_in_the_window_loses_its_limit_without_another_message(rig):
    assert rig.at(560, lines(*steady_stream(until_s=0)), alert())[0]["coverage"]["complete"]
    assert rig.at(960) == []
    [update] = rig.at(970)  # the last track came at −50 s
    assert "silent" in update["coverage"]["reason"]
    assert rig.store.series.open_series() == []


def test_a_track_with_a_time_in_the_future_makes_no_gap(rig):
    [final] = rig.at(560, lines(*steady_stream(until_s=200), stray("wrong", 1e7)), alert())
    assert final["coverage"]["complete"]


def test_a_late_alert_sees_a_stream_that_died_long_ago(rig):
    [final] = rig.at(90_000, lines(*steady_stream(until_s=0)), alert())
    assert not final["coverage"]["complete"]


def test_a_backlog_of_alerts_is_read_before_an_old_event_is_published(tmp_path):
    gw = {"kind": "kafka", "bootstrap_servers": "127.0.0.1:1", "topics": ["igwn.gwalert"]}
    rig = EngineHarness(tmp_path, sources=[gw, {"kind": "folder", "path": "in"}])
    rig.now = now_s = T0 + 9000
    rig.receive(STREAM, alert())
    progress = {
        "kafka": SourceProgress(T0, behind=True),
        "folder": SourceProgress(now_s, behind=False),
    }
    assert rig.engine.next_job(now_s + 1, progress) is None
    # The wait is short, so that an outage delays nothing for long.
    assert rig.engine.next_job(now_s + 5, progress).phase is Phase.SETTLED


def test_a_storm_that_is_too_large_to_score_gives_one_update_however_it_grows(rig):
    storm = [stray(f"storm{number}", number / 4 - 200) for number in range(1500)]
    rig.at(560, STREAM, alert())
    [update] = rig.at(600, lines(*storm[:1100]))
    assert update["detectors"][0]["rate_from"] == "storm"
    assert rig.at(700, lines(*storm[1100:])) == []
