"""The latest notice that observers get after restores, pruning, new settings and clock steps."""

from dataclasses import replace

import pytest

from gwnu.model.times import DAY_S
from gwnu.service.engine.outcomes import AlertOutcome
from gwnu.service.store import FILE_NAME
from support.codes import codes
from support.engine import EngineHarness, kinds
from support.events import T0, alert, lines, neutrino, steady_stream, stray, usual_map
from support.messages import icecube_alert

STREAM = lines(*steady_stream())
ELSEWHERE = usual_map(ra_deg=200.0)
UPDATE_WITHOUT_COINCIDENCE = alert("update", gw_map=ELSEWHERE)
BACKUP_METHODS = ["command", "file", "folder"]


def webhook(path, name="", **settings):
    return {"kind": "webhook", "url": f"http://127.0.0.1:1/{path}", "name": name, **settings}


@pytest.fixture
def rig(tmp_path):
    return EngineHarness(
        tmp_path / "state", sinks=[webhook("a", "all"), webhook("p", "pager", max_p_value=0.01)]
    )


def numbers(notices):
    return [notice["record_number"] for notice in notices]


def types(notices):
    return [notice["alert_type"] for notice in notices]


@pytest.mark.parametrize("method", BACKUP_METHODS)
def test_a_retraction_goes_out_for_what_was_published_since_the_backup(rig, method):
    restore = rig.back_up(method)
    published = rig.at(600, STREAM, lines(neutrino()), icecube_alert(), alert())
    rig.deliver()
    assert restore().restored
    rig.at(900, alert("retraction"))
    for sink in ("all", "pager"):
        last = {notice["sample"]: notice for notice in rig.notices(sink)}
        for notice in published:
            assert last[notice["sample"]]["alert_type"] == "retraction"
            assert last[notice["sample"]]["record_number"] > notice["record_number"]


@pytest.mark.parametrize("method", BACKUP_METHODS)
def test_numbers_never_fall_however_often_a_backup_is_restored(rig, method):
    rig.at(600, STREAM, alert())
    restore = rig.back_up(method)
    issued = []
    for hour in (1, 2, 3):
        issued += rig.at(3600 * hour, lines(neutrino())) + rig.at(
            3600 * hour + 9, UPDATE_WITHOUT_COINCIDENCE
        )
        rig.deliver()
        restore()
    assert len(issued) == 6
    assert numbers(issued) == sorted(set(numbers(issued)))


def test_a_filtered_sink_gets_the_end_of_a_coincidence_that_the_backup_lacks(rig):
    rig.at(600, STREAM, alert(), alert(name="S240301b", significant=False))
    restore = rig.back_up()
    rig.at(700, lines(neutrino()))
    restore()
    rig.at(800, lines(stray("late")), UPDATE_WITHOUT_COINCIDENCE)
    assert [(n["ref_ID"], n["p_value"]) for n in rig.notices("pager")] == [("S240301a", 1)]


def test_after_a_restore_a_result_goes_out_even_if_it_seems_unchanged(rig):
    rig.at(600, STREAM, alert())
    restore = rig.back_up()
    later_messages = lines(neutrino()), {"id": "nu", "retracted": True}
    [published] = rig.at(700, later_messages[0])
    restore()
    [correction] = rig.at(800, *later_messages)
    assert correction["record_number"] > published["record_number"]
    assert correction["n_events_coincident"] == 0


def test_a_restart_is_no_restore_and_later_events_count_from_one(rig):
    restore = rig.back_up()
    rig.at(600, STREAM, alert())
    rig.deliver()
    assert not rig.restart().restored
    assert numbers(rig.at(700, lines(neutrino()))) == [2]
    restore()
    assert not rig.restart().restored
    assert numbers(rig.at(9600, alert(name="S240301b", t0=T0 + 9000))) == [1]


def test_a_deleted_store_is_detected_as_a_restore(rig):
    rig.at(600, STREAM, alert())
    rig.deliver()
    rig.store.db.close()
    (rig.folder / FILE_NAME).unlink()
    assert rig.restart().restored


def publish_and_prune(rig, *messages):
    rig.at(600, *messages)
    rig.deliver()
    rig.at(100 * DAY_S)
    rig.prune()
    assert rig.store.events.get("S240301a") is None


def test_an_update_and_a_retraction_after_pruning_go_on_counting(rig):
    publish_and_prune(rig, STREAM, lines(neutrino()), alert("initial"))
    assert rig.at(101 * DAY_S, alert(), alert("initial")) == []  # old alerts that turn up again
    rig.at(102 * DAY_S, UPDATE_WITHOUT_COINCIDENCE)
    rig.at(103 * DAY_S, alert("retraction"))
    update, retraction = rig.notices("pager")
    assert (numbers([update, retraction]), update["alert_tense"]) == ([2, 3], "current")
    assert update["coverage"]["reason"] == "the neutrinos of that time are no longer kept"


def test_a_retraction_outlasts_pruning(rig):
    publish_and_prune(rig, alert("retraction"))
    assert rig.at(101 * DAY_S, alert()) == []


@pytest.mark.parametrize(
    ("before", "after", "expected_sink"),
    [
        ([webhook("a")], [webhook("a", "pager")], "pager"),
        (
            [webhook("a"), webhook("b", max_p_value=1e-9)],
            [webhook("b", max_p_value=1e-9), webhook("a")],
            "webhook-2",
        ),
        ([webhook("a", "x")], [webhook("new-secret", "x")], "x"),
    ],
    ids=["named", "reordered", "new url"],
)
def test_a_renamed_sink_is_recognised_and_keeps_its_pending_notices(
    tmp_path, before, after, expected_sink
):
    rig = EngineHarness(tmp_path, sinks=before)
    rig.at(600, STREAM, lines(neutrino()), alert())
    rig.restart(sinks=after)
    rig.at(700, alert("retraction"))
    assert [row["sink"] for row in rig.store.outbox.unsent()] == [expected_sink, expected_sink]


def test_a_sink_with_a_new_name_and_address_still_gets_the_retraction(tmp_path):
    rig = EngineHarness(tmp_path, sinks=[webhook("a"), webhook("other", "x", max_p_value=1e-9)])
    rig.at(600, STREAM, lines(neutrino()), alert())
    rig.restart(sinks=[webhook("b", "new"), webhook("other", "x", max_p_value=1e-9)])
    rig.at(700, alert("retraction"))
    assert [types(rig.notices(name)) for name in ("new", "x")] == [["retraction"], []]


def test_a_sink_that_was_taken_out_for_a_while_is_brought_up_to_date(tmp_path):
    rig = EngineHarness(tmp_path, sinks=[webhook("a")])
    rig.at(600, STREAM, lines(neutrino()), alert())
    rig.restart(sinks=[])
    assert rig.receive(alert("retraction")).alerts[0][1] is AlertOutcome.NO_FOLLOWERS
    rig.restart(sinks=[webhook("a", "back")])
    assert types(rig.notices("back")) == ["initial", "retraction"]


@pytest.mark.parametrize("with_stream", [True, False])
def test_a_file_with_an_old_and_a_new_track_leaves_the_events_between_alone(rig, with_stream):
    times = [T0 + 9000 * k for k in range(3)]
    for letter, t0 in zip("abc", times, strict=True):
        stream = steady_stream(t0, 900) if with_stream else []
        rig.at(
            t0 - T0 + 900,
            lines(*stream, stray(letter, 1, t0)),
            alert(name=f"S240301{letter}", t0=t0),
        )
    rig.restart(search={"priors": {"gw_window_s": [-200, 200]}})
    rig.receive(lines(stray("old", 5), stray("new", 5, times[2])))
    assert {s.event for s in rig.store.series.open_series() if s.is_stale} == {
        "S240301a",
        "S240301c",
    }


def test_without_calibration_a_pager_goes_by_the_maps_own_p_value(tmp_path):
    rig = EngineHarness(tmp_path, sinks=[webhook("p", max_far_hz=1e-7)])  # 3% of the rate of alerts
    rig.now = T0 + 9900
    rig.receive(STREAM, lines(neutrino()), alert(), alert(name="S240301b", t0=T0 + 9000))
    while job := rig.next_job():
        analysis = rig.analyse(job)
        uncalibrated = replace(analysis.result, far_hz=None, p_population=None)
        rig.engine.finish(job, replace(analysis, result=uncalibrated), rig.now)
    assert len(rig.notices()) == 2
    assert [notice["ref_ID"] for notice in rig.notices("webhook")] == ["S240301a"]


@pytest.mark.parametrize(("days", "tense"), [(6.9, "current"), (7.1, "archival")])
def test_an_event_first_received_over_a_week_late_is_archival(tmp_path, days, tense):
    rig = EngineHarness(tmp_path, sinks=[webhook("a"), webhook("b", "live", archival=False)])
    rig.at(days * DAY_S, STREAM, lines(neutrino()), alert())
    rig.at(30 * DAY_S, UPDATE_WITHOUT_COINCIDENCE)
    assert [notice["alert_tense"] for notice in rig.notices("webhook")] == [tense] * 2
    assert len(rig.notices("live")) == (2 if tense == "current" else 0)


def test_an_alert_dated_in_the_future_gets_a_warning(rig):
    rig.now = T0 - DAY_S
    [(_, outcome)] = rig.receive(lines(neutrino()), alert()).alerts
    assert outcome.needs_warning
    assert codes(rig.at(-DAY_S)[0]["warnings"])[0] == "merger-in-future"
    assert rig.at(600)[0]["warnings"] == []


def test_a_final_notice_is_corrected_after_the_clock_steps_back(tmp_path):
    rig = EngineHarness(tmp_path, sinks=[webhook("a", finals_only=True)])
    rig.at(20, lines(*steady_stream(until_s=0)), alert(after_s=20))
    [premature] = rig.at(622)
    assert premature["e_iso_limit_erg"]
    [correction] = rig.at(23)
    assert (correction["final"], correction["e_iso_limit_erg"]) == (False, None)
    assert rig.at(500, STREAM) == []
    assert kinds(rig.at(560)) == [("update", "final")]
    assert numbers(rig.notices("webhook")) == [1, 2, 3]
    assert rig.at(555) == rig.at(-DAY_S) == []  # Neither a tiny nor a huge step reopens it.
