"""The life of an event. Every notice made here is also checked against the schemas."""

import base64
import json

import pytest

from gwnu.io.neutrinos.records import write_neutrino
from gwnu.io.notices.notice import without_map
from gwnu.model.errors import InputError
from gwnu.model.events import NeutrinoRetraction, Sample
from gwnu.model.times import iso
from support.engine import Rig, kinds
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
FINAL, PROVISIONAL = [("initial", "final")], [("initial", "provisional")]
UPDATE = [("update", "final")]


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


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
    assert "secret" in [each.id for each in rig.results()[0].neutrinos]
    assert [each["id"] for each in notice["coincident_events"]] == [["nu"]]
    for part in ("secret", "stray", "123.456", "301.234", "31.987"):
        assert part not in json.dumps(without_map(notice))


def test_a_weak_coincidence_waits_for_the_final(rig):
    assert rig.at(30, alert(), lines(neutrino(dt_s=-350, energy_gev=700))) == []
    assert 0.01 < rig.at(560)[0]["p_value"] < 0.1


def test_observers_hear_when_a_new_map_spoils_a_coincidence(rig):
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


def test_alerts_of_one_second_go_by_their_type(rig):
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
    with pytest.raises(InputError, match="the id 'nu' names two neutrinos"):
        rig.receive(lines(stray(), neutrino(dt_s=90_000)))
    assert rig.store.neutrinos.counts(T0 - 100, T0 + 100) == {"icecube": 1}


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
def test_a_result_that_is_overtaken_while_it_is_scored_is_dropped(rig, newer):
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
    fields = json.loads(message)
    fields["event"]["skymap"] = fits and base64.b64encode(fits).decode()
    return fields


@pytest.mark.parametrize("fits", [None, b"SIMPLE  = nonsense"])
def test_an_alert_without_a_usable_map_leaves_the_earlier_one_in_use(rig, fits):
    assert rig.at(600, STREAM, with_map(alert("initial"), fits)) == []
    [final] = rig.at(601, alert())
    assert final["gw_alert"]["alert_type"] == "PRELIMINARY"
    assert rig.at(602, with_map(alert("update"), fits)) == []
    assert len(rig.store.events.unusable()) == (2 if fits else 0)


def test_mocks_reach_only_test_sinks_and_test_neutrinos_only_mocks(tmp_path):
    rig = Rig(tmp_path, sinks=[{"kind": "stdout"}, {"kind": "stdout", "tests": True, "name": "t"}])
    rig.at(600, STREAM, lines(neutrino(test=True)), alert(name="MS240301a"), alert())
    seen = {
        sink: {n["ref_ID"]: n["n_events_coincident"] for n in rig.notices(sink)}
        for sink in ("stdout", "t")
    }
    assert seen == {"stdout": {"S240301a": 0}, "t": {"MS240301a": 1}}
    assert [notice["alert_tense"] for notice in rig.notices()] == ["current", "test"]


def test_filters_let_through_the_end_of_what_they_began(tmp_path):
    filters = {
        "finals": {"finals_only": True},
        "loose": {"max_p_value": 0.05},
        "tight": {"max_p_value": 1e-4},
        "rare": {"max_far_hz": 1e-12},
        "often": {"max_far_hz": 1e-7},
    }
    rig = Rig(
        tmp_path, sinks=[{"kind": "stdout", "name": name, **f} for name, f in filters.items()]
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


def test_a_job_that_raises_is_set_aside_until_there_is_news_or_a_retry(rig):
    rig.receive(alert())
    rig.now += 60
    outcomes = [rig.engine.fail(rig.next_job(), "boom", rig.now, bad_map=False) for _ in range(2)]
    assert outcomes == ["to be tried again", "set aside"]
    assert rig.at(600) == []
    assert rig.engine.retry(rig.now) == 1
    assert kinds(rig.at(601)) == FINAL


def test_a_job_that_kills_the_process_is_set_aside_and_holds_up_no_other(rig):
    rig.receive(alert())
    for _ in range(8):
        rig.now += 30
        assert rig.next_job().event.name == "S240301a"
        rig.restart()
    assert [notice["ref_ID"] for notice in rig.at(600, alert(name="S240301b"))] == ["S240301b"]
    assert [series.event for series in rig.store.series.set_aside()] == ["S240301a"]


def test_a_job_is_not_blamed_for_a_process_that_never_lives_long(rig):
    rig.receive(alert())
    for _ in range(50):
        rig.now += 1
        rig.next_job()
        rig.restart()
    assert kinds(rig.at(600)) == FINAL


def test_a_bound_that_waits_for_the_tail_is_asked_for_again_after_a_restart(rig):
    [notice] = rig.at(600, STREAM, alert(), lines(neutrino(energy_gev=1e5)))
    assert notice["p_value_is_bound"]
    rig.restart()
    job = rig.next_job()
    assert rig.engine.finish(job, analysis := rig.analyse(job), rig.now) is None
    assert analysis.tail_pending


def public(folder):
    topics = ["igwn.gwalert", "gcn.notices.icecube.gold_bronze_track_alerts"]
    source = {"kind": "kafka", "bootstrap_servers": "127.0.0.1:1", "topics": topics}
    return Rig(folder, sources=[source])


def test_a_public_alert_in_two_formats_counts_once(tmp_path):
    rig = public(tmp_path)
    [first] = rig.at(30, alert(gw_map=skymap(120.5, -3.25)), icecube_alert())
    assert (first["sample"], first["n_events_coincident"]) == ("alerts", 1)
    assert rig.at(40, icecube_voevent()) == []
    [gone] = rig.at(50, icecube_alert(alert_type="retraction", record_number=1))
    assert (gone["odds"], gone["n_events_coincident"]) == (0, 0)


@pytest.mark.parametrize(
    ("uptime_s", "complete"), [((-600, 560), True), ((-100, 560), False), ((-600, 300), False)]
)
def test_a_sparse_stream_must_have_been_heard_throughout(tmp_path, uptime_s, complete):
    rig = public(tmp_path)
    rig.store.uptime.record_uptime("kafka", "icecube", *(T0 + dt for dt in uptime_s))
    [final] = rig.at(560, alert())
    assert (final["coverage"]["complete"], final["e_iso_limit_erg"] is not None) == (
        complete,
        complete,
    )


def test_icecubes_follow_up_is_its_own_search_and_follows_the_map(rig):
    def listing(created_s, *places):
        events = [
            {
                "event_dt": 5,
                "id": [f"1_{i}"],
                "localization": {"ra": ra, "dec": DEC, "ra_dec_error": 0.5},
            }
            for i, ra in enumerate(places)
        ]
        return track_search(
            ref_ID="S240301a", trigger_time=iso(T0), alert_datetime=iso(T0 + created_s),
            n_events_coincident=len(events), coincident_events=events,
        )  # fmt: skip

    assert rig.at(600, STREAM, listing(590, RA)) == []
    found = {notice["sample"]: notice for notice in rig.at(601, alert())}
    assert (found["tracks"]["n_events_coincident"], found["followup"]["n_events_coincident"]) == (
        0,
        1,
    )
    assert found["followup"]["e_iso_limit_erg"] is None
    moved = {notice["sample"]: notice for notice in rig.at(700, alert("update", gw_map=ELSEWHERE))}
    assert moved["followup"]["n_events_coincident"] == 0
    assert rig.at(800, listing(790, 200))[0]["n_events_coincident"] == 1
    assert rig.at(900, listing(600, 10)) == []


def test_our_own_notice_is_no_input(rig):
    [notice] = rig.at(600, STREAM, alert(), lines(neutrino()))
    assert rig.at(700, notice) == []


def test_a_backlog_costs_no_more_queries_than_one_search(rig):
    def queries():
        asked = []
        rig.store.db._connection.set_trace_callback(asked.append)
        assert rig.engine.next_job(T0 + 40, {}, urgent=True) is None
        assert rig.engine.next_due_s() == T0 + 560
        return len(asked)

    counts = []
    for letters in ("a", "bcdefgh"):
        for letter in letters:
            rig.at(40, alert(name=f"S240301{letter}", significant=False))
        counts.append(queries())
    assert counts[0] == counts[1]
