"""The daemon is ready and searches without an optional topic, but never without the GW topic."""

import tomllib

import pytest
from pydantic import ValidationError

from gwnu.service.checks import run_checks
from gwnu.settings.daemon import Settings
from gwnu.transport.kafka import assignment
from support.cluster import on_a_cluster
from support.codes import codes
from support.data import ROOT
from support.detectors import two_detectors
from support.events import alert, lines, neutrino, steady_stream
from support.messages import encoded, icecube_alert
from support.stopped_clock import QUICK, stopped_clock_daemon
from support.waiting import until

GW, ICECUBE = "igwn.gwalert", "gcn.notices.icecube.gold_bronze_track_alerts"
KM3NET = ("gcn.notices.km3net.alert", "gcn.notices.km3net.voevent")


@pytest.fixture(autouse=True)
def _retry_often(monkeypatch):
    monkeypatch.setattr(assignment, "_METADATA_EVERY_S", 0.3)
    monkeypatch.setattr(assignment, "_UNKNOWN_TOPIC_MAX_RETRY_S", 0.3)


def source_of(broker, *topics, refused=(), absent=(), **settings):
    """Create the topics, except the absent ones, and return a source that reads them all."""
    for topic in topics:
        if topic not in absent:
            broker.topic(topic)
    for topic in refused:
        broker.refuse(topic)
    return broker.source(*topics, options=QUICK, **settings)


def check(daemon):
    """Return the first result of `gwnu check` about the source."""
    return next(
        result for result in run_checks(daemon.context.settings) if result.part == "source kafka"
    )


def final_notice_after_full_uptime(daemon, broker):
    """Move the clock past the window, send the GW alert, and return its final notice."""
    daemon.wait_until_caught_up()
    daemon.set_clock(600)
    broker.send(GW, alert())
    return daemon.notice(final=True)


@on_a_cluster
@pytest.mark.parametrize("missing", ["refused", "absent"])
def test_the_public_example_is_ready_and_complete_without_km3net(broker, tmp_path, missing):
    [example] = tomllib.loads((ROOT / "config/public.toml").read_text())["sources"]
    topics = [topic for topic in example["topics"] if topic != "gcn.heartbeat"]
    source = source_of(
        broker, *topics, optional_topics=example["optional_topics"], **{missing: KM3NET}
    )
    with stopped_clock_daemon(tmp_path, source, dt_s=-600) as daemon:
        final = final_notice_after_full_uptime(daemon, broker)
        assert daemon.health().ready
        until(lambda: daemon.warnings_with(KM3NET[1]))
        check_result = check(daemon)
    assert [len(daemon.warnings_with(topic)) for topic in KM3NET] == [1, 1]
    assert len(daemon.warnings_with("km3net")) == 2
    assert check_result.status == "warn"
    assert all(f"optional topic {topic}" in check_result.message for topic in KM3NET)

    source_without_km3net = broker.source(GW, ICECUBE, options=QUICK)
    broker.delete(GW)
    broker.topic(GW)
    (tmp_path / "without").mkdir()
    with stopped_clock_daemon(tmp_path / "without", source_without_km3net, dt_s=-600) as daemon:
        expected = final_notice_after_full_uptime(daemon, broker)
    assert final["coverage"]["complete"]
    for field in ("detectors", "e_iso_limit_erg", "model_version"):
        assert final[field] == expected[field]


@on_a_cluster
def test_km3net_is_optional_by_default_and_joins_once_it_is_granted(broker, tmp_path):
    source = source_of(broker, GW, ICECUBE, KM3NET[0], refused=KM3NET[:1])
    with stopped_clock_daemon(tmp_path, source, dt_s=-600) as daemon:
        until(
            lambda: (
                "optional-topic-missing" in codes(daemon.problems(KM3NET[0]))
                and daemon.health().ready
            )
        )
        broker.refuse(KM3NET[0], False)
        until(lambda: not daemon.problems("km3net"))
        final = final_notice_after_full_uptime(daemon, broker)
    assert [(detector["name"], detector["complete"]) for detector in final["detectors"]] == [
        ("icecube", True),
        ("km3net", True),
    ]


@on_a_cluster
def test_km3net_can_be_required_and_icecubes_limit_is_still_given(broker, tmp_path):
    source = source_of(broker, GW, ICECUBE, KM3NET[0], refused=KM3NET[:1], optional_topics=[])
    with stopped_clock_daemon(tmp_path, source, dt_s=-600) as daemon:
        final = final_notice_after_full_uptime(daemon, broker)
        assert any(
            "alerts sample of km3net" in problem
            for problem in daemon.problems("[sample-unavailable]")
        )
        assert not daemon.health().ready
        check_result = check(daemon)
    assert [(detector["used"], detector["complete"]) for detector in final["detectors"]] == [
        (True, True),
        (False, False),
    ]
    assert final["e_iso_limit_erg"]
    assert (check_result.status, f"required topic {KM3NET[0]}" in check_result.message) == (
        "FAIL",
        True,
    )


@on_a_cluster
@pytest.mark.parametrize("missing", ["refused", "absent"])
def test_a_missing_gw_topic_fails_readiness_and_the_check(broker, tmp_path, missing):
    source = source_of(broker, GW, ICECUBE, KM3NET[0], **{missing: (GW, KM3NET[0])})
    with stopped_clock_daemon(tmp_path, source) as daemon:
        broker.send(ICECUBE, encoded(icecube_alert()))
        until(lambda: daemon.inputs() and daemon.problems("[no-gw-alerts]"))
        assert not daemon.health().ready
        check_result = check(daemon)
        if missing == "refused":
            broker.refuse(GW, False)
        else:
            broker.topic(GW)
        until(lambda: daemon.health().ready)
    assert check_result.status == "FAIL"
    assert f"required topic {GW}" in check_result.message
    assert f"optional topic {KM3NET[0]}" in check_result.message


@on_a_cluster
def test_a_search_without_any_neutrino_topic_is_never_complete(broker, tmp_path):
    source = source_of(broker, GW, ICECUBE, refused=[ICECUBE], optional_topics=[ICECUBE])
    with stopped_clock_daemon(tmp_path, source, dt_s=-600) as daemon:
        final = final_notice_after_full_uptime(daemon, broker)
    assert (final["coverage"]["complete"], final["e_iso_limit_erg"]) == (False, None)


@on_a_cluster
def test_a_second_detectors_own_topic_can_be_optional(broker, tmp_path):
    icecube_source = source_of(broker, GW, "ice", detector="icecube")
    sea_source = source_of(broker, "sea", refused=["sea"], detector="sea", optional_topics=["sea"])
    with stopped_clock_daemon(
        tmp_path, icecube_source, sea_source, dt_s=-600, search={"detectors": two_detectors()}
    ) as daemon:
        broker.send("ice", lines(*steady_stream(), neutrino()))
        until(daemon.inputs)
        final = final_notice_after_full_uptime(daemon, broker)
        assert daemon.health().ready
    assert [detector["name"] for detector in final["detectors"]] == ["icecube"]
    assert (final["coverage"]["complete"], final["n_events_coincident"]) == (True, 1)


@pytest.mark.parametrize(
    ("optional", "message"), [(GW, "cannot be optional"), ("other", "must also be listed")]
)
def test_invalid_optional_topics_are_refused(optional, message):
    source = {"kind": "kafka", "bootstrap_servers": "127.0.0.1:1", "topics": [GW]}
    with pytest.raises(ValidationError, match=message):
        Settings.model_validate({"sources": [source | {"optional_topics": [optional]}]})
