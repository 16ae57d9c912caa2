"""Downtime that a stream announces: its updates, its log, and its effect on the health check."""

import pytest
from structlog.testing import capture_logs

from gwnu.service.workers.reading import read_input
from gwnu.settings.sources import TEST_MARK
from support.codes import codes
from support.downtime import FOUND, REASON, WITHDRAWN, findings, record, span
from support.engine import EngineHarness, kinds
from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.in_process import InProcess
from support.messages import encoded

STREAM = lines(*steady_stream(), neutrino())
HOUR_S = 3600


@pytest.fixture
def rig(tmp_path):
    """Return an engine that has sent a final notice with a limit and a coincidence."""
    rig = EngineHarness(tmp_path / "state")
    assert [findings(notice) for notice in rig.at(600, STREAM, alert())] == [FOUND]
    return rig


def read(daemon, message, origin="file"):
    """Store and read a message as a source's worker does, and return what was logged."""
    data = encoded(message)
    input_id, _ = daemon.store.inputs.add("folder", origin, data, T0)
    with capture_logs() as logs:
        read_input(daemon.context, input_id, "folder", origin, data)
    return logs


def test_a_record_withdraws_a_result_and_its_retraction_restores_it(rig):
    [update] = rig.at(700, record())
    assert (kinds([update]), findings(update)) == ([("update", "final")], WITHDRAWN)
    assert REASON in update["coverage"]["reason"]
    assert [findings(notice) for notice in rig.at(800, record(retracted=True))] == [FOUND]
    assert rig.at(900, record()) == []  # the same bytes are not read twice
    assert [findings(notice) for notice in rig.at(900, record(reason="again"))] == [WITHDRAWN]


@pytest.mark.parametrize(("start_s", "stop_s", "coincident"), [(0, 20, 0), (100, 120, 1)])
def test_a_short_downtime_withdraws_the_limit_and_only_its_own_neutrinos(
    rig, start_s, stop_s, coincident
):
    [update] = rig.at(700, record(start_s, stop_s))
    assert findings(update) == (False, coincident, "declared")


def test_it_survives_a_restart_between_the_record_and_its_update(rig):
    rig.receive(record())
    rig.restart()
    assert [findings(notice) for notice in rig.at(700)] == [WITHDRAWN]
    rig.restart()
    assert rig.at(800) == []


@pytest.mark.parametrize("way", ["command", "file", "folder"])
def test_it_survives_a_backup_and_its_restore(rig, way):
    rig.at(700, record())
    restore = rig.back_up(way)
    rig.at(800, record(retracted=True))
    rig.deliver()
    assert restore().restored
    assert [findings(n) for n in rig.at(900, alert(name="S240301b"))] == [WITHDRAWN]


def test_it_outlives_the_pruning_of_its_events(rig):
    rig.at(700, record())
    rig.deliver()
    rig.now += 100 * 24 * HOUR_S
    rig.prune()
    assert rig.store.events.get("S240301a") is None
    assert len(rig.store.downtime.between()) == 1


def test_the_record_of_a_test_source_applies_only_to_mocks(rig):
    rig.at(600, alert(name="MS240301a"))
    daemon = InProcess(rig.folder, rig.now)
    read(daemon, record(), origin=f"tracks[0]@1{TEST_MARK}")
    assert [(n["ref_ID"], findings(n)) for n in rig.at(700)] == [("MS240301a", WITHDRAWN)]
    assert [findings(notice) for notice in rig.at(800, alert(name="S240301b"))] == [FOUND]
    # Nor can a test undo real downtime.
    rig.at(900, record(reason="real"))
    read(daemon, record(retracted=True), origin=f"tracks[0]@2{TEST_MARK}")
    assert [each.test for each in rig.store.downtime.between()] == [False]


def test_each_record_is_logged(rig):
    daemon = InProcess(rig.folder, rig.now)
    logs = read(daemon, [record(), record(), record(retracted=True)])
    logs = [line for line in logs if line["event"] == "downtime"]
    assert [line["in_window_of"] for line in logs] == ["S240301a", None, "S240301a"]
    assert len({line["outcome"] for line in logs}) == 3
    for line in logs:
        assert (line["detector"], line["start"], line["stop"]) == ("icecube", *span())


@pytest.mark.parametrize(
    ("declaration", "alarm", "rate_hz"),
    [
        (record(HOUR_S / 2, 4 * HOUR_S), False, 12 / 1800),
        (record(-HOUR_S, 4 * HOUR_S), False, None),
        (record(HOUR_S, HOUR_S + 1200), True, 12 / 9600),
        (record(HOUR_S / 2, 4 * HOUR_S, test=True), True, 12 / 10800),
        (record(HOUR_S / 2, 4 * HOUR_S, detector="km3net"), True, 12 / 10800),
    ],
    ids=["all of the silence", "throughout", "some of it", "a test", "another detector"],
)
def test_the_rate_is_judged_over_the_livetime(declaration, alarm, rate_hz, tmp_path):
    daemon = InProcess(tmp_path)
    read(daemon, lines(*(stray(str(dt), dt) for dt in range(70, HOUR_S // 2, 156))))
    read(daemon, declaration)
    daemon.context.clock.time_s += 3 * HOUR_S + 60
    health = daemon.health()
    assert ("rate-implausible" in codes(health.problems)) == alarm
    assert health.detectors[0].rate_hz == pytest.approx(rate_hz)


def test_tracks_in_downtime_raise_no_alarm(tmp_path):
    daemon = InProcess(tmp_path)
    read(daemon, lines(*(stray(str(dt), dt) for dt in range(0, 3 * HOUR_S, 30))))
    daemon.context.clock.time_s += 3 * HOUR_S
    alarms = {"rate-implausible", "detector-drift"}
    assert alarms <= set(codes(daemon.health().problems))
    read(daemon, record(-HOUR_S, 3 * HOUR_S))
    assert alarms.isdisjoint(codes(daemon.health().problems))


def test_the_status_page_lists_the_nearest_downtime_as_plain_text(tmp_path):
    records = [record(100 * n - 10, 100 * n + 10, reason=f"<b>{n}") for n in range(-12, 13)]
    with InProcess(tmp_path, status={"port": 0}) as daemon:
        read(daemon, records)
        listed = daemon.get("api/status").json()["downtime"]
        page = daemon.get("").text
    assert [each["reason"] for each in listed] == [f"<b>{n}" for n in range(10, -11, -1)]
    assert [each["state"] for each in listed] == ["planned"] * 10 + ["now"] + ["past"] * 10
    assert "&lt;b&gt;-10" in page
    assert "<b>" not in page
