"""The life of an event. Every notice made here is also checked against the schemas."""

import base64
import json

import pytest

from gwnu.io.neutrinos.records import write_neutrino
from gwnu.io.notices.notice import without_map
from gwnu.model.events import NeutrinoRetraction, Sample
from gwnu.model.times import iso
from support.codes import raises_code
from support.engine import EngineHarness, kinds
from support.events import (
    DEC,
    RA,
    T0,
    alert,
    lines,
    neutrino,
    skymap,
    steady_stream,
    stray,
    usual_map,
)
from support.messages import icecube_alert, icecube_voevent, track_search

STREAM = lines(*steady_stream())
ELSEWHERE = usual_map(ra_deg=200.0)
FINAL = [("initial", "final")]
PROVISIONAL = [("initial", "provisional")]
UPDATE = [("update", "final")]


@pytest.fixture
def rig(tmp_path):
    return EngineHarness(tmp_path)


def test_a_null_result_is_published_when_the_window_and_the_grace_are_over(rig):
    assert rig.at(30, STREAM, alert()) == rig.at(559) == []
    [final] = rig.at(560)
    assert kinds([final]) == FINAL
    assert (final["n_events_coincident"], final["coverage"]["complete"]) == (0, True)
    assert final["e_iso_limit_erg"] > 1e51
    assert rig.at(5000) == []


def test_a_coincidence_goes_out_at_once_and_then_as_final(rig):
    rig.at(30, STREAM, alert())
    [first] = rig.at(40, lines(neutrino()))
    assert kinds([first]) == PROVISIONAL
    assert first["e_iso_limit_erg"] is None
    assert first["coincident_events"][0]["id"] == ["nu"]
    assert first["coincident_events"][0]["ra_dec_error"] == pytest.approx(0.5 * 2.146, rel=1e-3)
    assert rig.at(50, lines(stray("another", 45))) == []
    [final] = rig.at(560)
    assert kinds([final]) == UPDATE
    assert (final["record_number"], final["odds"]) == (2, first["odds"])
    assert final["pval_bayesian"] == final["p_population"]


def test_a_notice_of_a_coincidence_gives_away_no_other_track(rig):
    secret = neutrino("secret", 123.456, ra_deg=301.234, dec_deg=-31.987)
    [notice] = rig.at(600, STREAM, lines(neutrino(), secret), alert())
    assert "secret" in [entry.id for entry in rig.results()[0].neutrinos]
    assert [entry["id"] for entry in notice["coincident_events"]] == [["nu"]]
    for part in ("secret", "stray", "123.456", "301.234", "31.987"):
        assert part not in json.dumps(without_map(notice))


def test_a_weak_coincidence_waits_for_the_final_notice(rig):
    assert rig.at(30, alert(), lines(neutrino(dt_s=-350, energy_gev=700))) == []
    assert 0.01 < rig.at(560)[0]["p_value"] < 0.1


def test_an_update_is_published_when_a_new_map_removes_a_coincidence(rig):
    rig.at(30, alert(), lines(neutrino()))
    [update] = rig.at(200, alert("initial", gw_map=ELSEWHERE))
    assert kinds([update]) == [("update", "provisional")]
    assert "most_probable_direction" not in update
    assert update["gw_alert"] == {"alert_type": "INITIAL", "time_created": iso(T0 + 60)}


def test_an_early_warning_waits_for_its_merger(rig):
    assert rig.at(-20, alert("earlywarning", after_s=-20), STREAM) == []
    assert kinds(rig.at(15, lines(neutrino()))) == PROVISIONAL
    assert kinds(rig.at(560)) == UPDATE


def test_a_late_alert_is_final_at_once(rig):
    assert kinds(rig.at(90_000, STREAM, lines(neutrino()), alert())) == FINAL


def test_only_a_newer_alert_that_changes_the_result_gives_an_update(rig):
    rig.at(600, STREAM, lines(neutrino()), alert("initial"))
    assert rig.at(610, alert("preliminary", gw_map=ELSEWHERE)) == []
    assert rig.at(620, alert("update")) == []
    assert kinds(rig.at(630, alert("update", gw_map=ELSEWHERE, after_s=625))) == UPDATE


def test_alerts_of_the_same_second_are_ordered_by_type(rig):
    rig.at(
        600, lines(neutrino()), alert("initial", after_s=30), alert(gw_map=ELSEWHERE, after_s=30)
    )
    assert [notice["gw_alert"]["alert_type"] for notice in rig.notices()] == ["INITIAL"]


def test_late_revised_and_retracted_neutrinos(rig):
    [null] = rig.at(600, STREAM, alert())
    [late] = rig.at(700, lines(neutrino()))
    assert rig.at(701, lines(neutrino(), stray("late", 20))) == []
    [revised] = rig.at(800, lines(neutrino(revision=2, energy_gev=1500)))
    assert rig.at(801, lines(neutrino(revision=1, energy_gev=1e6))) == []
    [gone] = rig.at(900, write_neutrino(NeutrinoRetraction("nu", Sample.TRACKS)))
    assert rig.at(901, lines(neutrino(revision=3))) == []
    assert late["odds"] > revised["odds"] > gone["odds"] == null["odds"]


def test_an_id_that_names_two_neutrinos_is_reported(rig):
    rig.receive(lines(neutrino()))
    with raises_code("id-reused", "'nu'"):
        rig.receive(lines(stray(), neutrino(dt_s=90_000)))
    assert len(rig.store.neutrinos.between("tracks", "", T0 - 100, T0 + 100)) == 1


def test_a_retraction_is_passed_on_and_ends_the_event(rig):
    rig.at(30, alert(), lines(neutrino()))
    assert kinds(rig.at(200, alert("retraction"))) == [("retraction", "final")]
    assert (
        rig.at(300, alert("update", after_s=250), lines(neutrino("more", 20))) == rig.at(600) == []
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_retraction_of_nothing_published_is_silent_even_if_it_comes_first(rig, order):
    for message in (alert(), alert("retraction"))[::order]:
        assert rig.at(100, message) == []
    assert rig.at(5000, lines(neutrino())) == []


@pytest.mark.parametrize(
    "newer", [alert("retraction"), alert("update", gw_map=ELSEWHERE)], ids=[0, 1]
)
def test_a_result_that_is_superseded_during_scoring_is_dropped(rig, newer):
    rig.receive(alert(), lines(neutrino()))
    job = rig.next_job()
    rig.receive(newer)
    assert rig.engine.finish(job, rig.analyse(job), rig.now) is None
    assert rig.at(1) == []


def test_a_neutrino_that_comes_during_scoring_is_not_missed(rig):
    rig.receive(alert())
    job = rig.next_job()
    rig.receive(lines(neutrino()))
    assert rig.next_job() is None  # one job at a time for each search
    rig.engine.finish(job, rig.analyse(job), rig.now)
    assert kinds(rig.at(1)) == PROVISIONAL


def with_map(message, fits):
    """Return an alert with its sky map replaced by these bytes, or by null."""
    fields = json.loads(message)
    fields["event"]["skymap"] = base64.b64encode(fits).decode() if fits else None
    return fields


@pytest.mark.parametrize("fits", [None, b"SIMPLE  = nonsense"])
def test_an_alert_without_a_usable_map_leaves_the_earlier_one_in_use(rig, fits):
    assert rig.at(600, STREAM, with_map(alert("initial"), fits)) == []
    [final] = rig.at(601, alert())
    assert final["gw_alert"]["alert_type"] == "PRELIMINARY"
    assert rig.at(602, with_map(alert("update"), fits)) == []
    assert len(rig.store.events.unusable()) == (2 if fits else 0)


def test_mocks_reach_only_test_sinks_and_test_neutrinos_only_mocks(tmp_path):
    rig = EngineHarness(
        tmp_path, sinks=[{"kind": "stdout"}, {"kind": "stdout", "tests": True, "name": "t"}]
    )
    rig.at(600, STREAM, lines(neutrino(test=True)), alert(name="MS240301a"), alert())
    coincident_by_sink = {
        sink: {notice["ref_ID"]: notice["n_events_coincident"] for notice in rig.notices(sink)}
        for sink in ("stdout", "t")
    }
    assert coincident_by_sink == {"stdout": {"S240301a": 0}, "t": {"MS240301a": 1}}
    assert [notice["alert_tense"] for notice in rig.notices()] == ["current", "test"]


def test_a_filtered_sink_gets_all_later_notices_of_a_series_that_passed(tmp_path):
    filters = {
        "finals": {"finals_only": True},
        "loose": {"max_p_value": 0.05},
        "tight": {"max_p_value": 1e-4},
        "rare": {"max_far_hz": 1e-12},
        "often": {"max_far_hz": 1e-7},
    }
    rig = EngineHarness(
        tmp_path,
        sinks=[
            {"kind": "stdout", "name": name, **sink_filters}
            for name, sink_filters in filters.items()
        ],
    )
    rig.at(30, STREAM, alert(), lines(neutrino()))
    rig.at(600, alert("update", gw_map=ELSEWHERE))
    rig.at(700, alert("retraction"))
    numbers = {name: [notice["record_number"] for notice in rig.notices(name)] for name in filters}
    assert numbers == {
        "finals": [2, 3],
        "loose": [1, 2, 3],
        "tight": [],
        "rare": [],
        "often": [1, 2, 3],
    }


def test_a_significant_alert_goes_before_a_backlog(rig):
    rig.receive(alert(name="MS240301a"), alert(name="S240301b", significant=False), alert())
    assert rig.next_job(urgent=False).event.name == "S240301b"
    assert [rig.next_job().event.name for _ in range(2)] == ["S240301a", "MS240301a"]


def test_a_job_that_raises_is_set_aside_until_a_retry(rig):
    rig.receive(alert())
    rig.now += 60
    outcomes = [rig.engine.fail(rig.next_job(), "boom", rig.now, bad_map=False) for _ in range(2)]
    assert outcomes == ["to be tried again", "set aside"]
    assert rig.at(600) == []
    assert rig.engine.retry_failed(rig.now) == 1
    assert kinds(rig.at(601)) == FINAL


def test_a_job_that_kills_the_process_is_set_aside_and_holds_up_no_other(rig):
    rig.receive(alert())
    for _ in range(8):
        rig.now += 30
        assert rig.next_job().event.name == "S240301a"
        rig.restart()
    assert [notice["ref_ID"] for notice in rig.at(600, alert(name="S240301b"))] == ["S240301b"]
    assert [series.event for series in rig.store.series.set_aside_series()] == ["S240301a"]


def test_a_job_is_not_blamed_for_a_process_that_never_lives_long(rig):
    rig.receive(alert())
    for _ in range(50):
        rig.now += 1
        rig.next_job()
        rig.restart()
    assert kinds(rig.at(600)) == FINAL


def test_pending_tail_trials_are_requested_again_after_a_restart(rig):
    [notice] = rig.at(600, STREAM, alert(), lines(neutrino(energy_gev=1e5)))
    assert notice["p_value_is_bound"]
    rig.restart()
    job = rig.next_job()
    analysis = rig.analyse(job)
    assert rig.engine.finish(job, analysis, rig.now) is None
    assert analysis.tail_pending


def rig_with_public_alerts(folder):
    """Return a rig whose only source has the GW topic and IceCube's public alerts."""
    topics = ["igwn.gwalert", "gcn.notices.icecube.gold_bronze_track_alerts"]
    source = {"kind": "kafka", "bootstrap_servers": "127.0.0.1:1", "topics": topics}
    return EngineHarness(folder, sources=[source])


def test_a_public_alert_in_two_formats_counts_once(tmp_path):
    rig = rig_with_public_alerts(tmp_path)
    [first] = rig.at(30, alert(gw_map=skymap(120.5, -3.25)), icecube_alert())
    assert (first["sample"], first["n_events_coincident"]) == ("alerts", 1)
    assert rig.at(40, icecube_voevent()) == []
    [gone] = rig.at(50, icecube_alert(alert_type="retraction", record_number=1))
    assert (gone["odds"], gone["n_events_coincident"]) == (0, 0)


@pytest.mark.parametrize(
    ("uptime_s", "complete"), [((-600, 560), True), ((-100, 560), False), ((-600, 300), False)]
)
def test_public_alerts_need_uptime_throughout_the_window(tmp_path, uptime_s, complete):
    rig = rig_with_public_alerts(tmp_path)
    rig.store.uptime.record_uptime("kafka", "icecube", *(T0 + dt for dt in uptime_s))
    [final] = rig.at(560, alert())
    assert final["coverage"]["complete"] == complete
    assert (final["e_iso_limit_erg"] is not None) == complete


def test_icecubes_follow_up_is_its_own_search_and_follows_the_map(rig):
    def followup_list(created_s, *ras_deg):
        events = [
            {
                "event_dt": 5,
                "id": [f"1_{i}"],
                "localization": {"ra": ra, "dec": DEC, "ra_dec_error": 0.5},
            }
            for i, ra in enumerate(ras_deg)
        ]
        return track_search(
            ref_ID="S240301a", trigger_time=iso(T0), alert_datetime=iso(T0 + created_s),
            n_events_coincident=len(events), coincident_events=events,
        )  # fmt: skip

    assert rig.at(600, STREAM, followup_list(590, RA)) == []
    by_sample = {notice["sample"]: notice for notice in rig.at(601, alert())}
    assert by_sample["tracks"]["n_events_coincident"] == 0
    assert by_sample["followup"]["n_events_coincident"] == 1
    assert by_sample["followup"]["e_iso_limit_erg"] is None
    moved = {notice["sample"]: notice for notice in rig.at(700, alert("update", gw_map=ELSEWHERE))}
    assert moved["followup"]["n_events_coincident"] == 0
    assert rig.at(800, followup_list(790, 200))[0]["n_events_coincident"] == 1
    assert rig.at(900, followup_list(600, 10)) == []


def test_gwnus_own_notice_is_ignored_as_input(rig):
    [notice] = rig.at(600, STREAM, alert(), lines(neutrino()))
    assert rig.at(700, notice) == []


def test_a_backlog_costs_no_more_queries_than_one_search(rig):
    def count_queries():
        statements = []
        rig.store.db._connection.set_trace_callback(statements.append)
        assert rig.engine.next_job(T0 + 40, {}, urgent=True) is None
        assert rig.engine.next_due_s() == T0 + 560
        return len(statements)

    counts = []
    for letters in ("a", "bcdefgh"):
        for letter in letters:
            rig.at(40, alert(name=f"S240301{letter}", significant=False))
        counts.append(count_queries())
    assert counts[0] == counts[1]
