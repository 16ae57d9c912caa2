"""The broker misbehaves, and nothing is lost."""

import gc
import threading
import time
from pathlib import Path

import pytest

from gwnu.settings.sinks import KafkaSink
from gwnu.transport.factory import open_sink
from support.cluster import on_a_cluster, on_both_brokers
from support.command import write_toml
from support.events import alert, lines, neutrino, steady_stream
from support.forked import Running, gwnu
from support.receiver import TokenServer
from support.stopped_clock import QUICK, stopped_clock_daemon
from support.waiting import free_port, until

STREAM = lines(*steady_stream(), neutrino())
THREADS = Path("/proc/self/task")


@on_both_brokers
@pytest.mark.slow
def test_a_broker_that_is_down_at_the_start_and_again_later(broker, tmp_path):
    topic, out = broker.topic("in"), broker.topic("out")
    broker.send(topic, STREAM, alert())
    broker.stop()
    sources = [broker.source(topic), {"kind": "folder", "path": "inbox"}]
    settings = {"sources": sources, "sinks": [broker.sink(out)], "engine": {"patience_s": 8}}
    with Running(tmp_path / "site", **settings) as daemon:
        until(lambda: "Connection refused" in daemon.log_text)
        daemon.stop()  # It must stop cleanly without a broker.
        daemon.start()
        assert (daemon.get("healthz").status_code, daemon.get("readyz").status_code) == (200, 503)
        broker.start()
        until(lambda: broker.notices(out))
        until(lambda: daemon.get("readyz").status_code == 200)
        broker.stop()
        until(lambda: daemon.get("readyz").status_code == 503)
        daemon.drop(alert(name="S240301b"))  # its notice has to wait in the outbox
        assert (
            "not caught up"
            in daemon.wait_for_log("result", superevent="S240301b", stage="final")["incomplete"]
        )
        broker.start()
        broker.send(topic, alert(name="S240301c"))

        def events_with_full_coverage():
            return {n["ref_ID"] for n in broker.notices(out) if n["coverage"]["complete"]}

        until(lambda: events_with_full_coverage() == {"S240301a", "S240301b", "S240301c"})
    assert {notice["n_events_coincident"] for notice in broker.notices(out)} == {1}


@pytest.mark.stand_in_only
@pytest.mark.slow
def test_a_token_that_expires_while_idle(broker, receiver, tmp_path):
    topic, out = broker.topic("in"), broker.topic("out")
    with TokenServer(lifetime_s=3) as tokens:
        login = {
            "client_id": "the-client-id",
            "client_secret": "the-client-secret",
            "token_url": tokens.url,
            "options": {"security.protocol": "sasl_plaintext"},
        }
        settings = {
            "sources": [broker.source(topic, **login)],
            "sinks": [broker.sink(out, **login)],
        }
        with Running(tmp_path / "site", **settings) as daemon:
            broker.send(topic, STREAM)
            daemon.wait_for_log("neutrinos")
            until(lambda: time.time() > tokens.expiries[1] + 2)
            broker.send(topic, alert())
            until(lambda: broker.notices(out))
        assert len(tokens.expiries) >= 4
        tokens.refuse = True
        refused = gwnu(
            "check",
            "--config",
            write_toml(tmp_path / "bad.toml", {"sources": settings["sources"]}),
            expect=1,
        )
    assert "FAIL source kafka" in refused.stdout
    assert "token" in refused.stdout
    assert "the-client" not in daemon.log_text + refused.stdout + refused.stderr


@on_both_brokers
def test_an_unknown_neutrino_topic_is_treated_as_empty(broker, receiver, tmp_path):
    topic = broker.topic("igwn.gwalert")
    settings = {"sources": [broker.source(topic, "tracks", "never")], "sinks": [receiver.sink]}
    with Running(tmp_path / "site", **settings) as daemon:
        broker.send(topic, alert())
        assert "silent" in receiver.wait_for(1)["coverage"]["reason"]
        broker.send(broker.topic("tracks"), STREAM)
        assert receiver.wait_for(2)["n_events_coincident"] == 1
        assert daemon.get("readyz").status_code == 200
        assert "does not know never" in daemon.command("check")
    assert not daemon.logs("trouble")


@on_both_brokers
@pytest.mark.slow
def test_after_a_restart_the_gw_backlog_waits_for_the_neutrino_backlog(
    broker, second_broker, receiver, tmp_path
):
    gw, tracks = broker.topic("igwn.gwalert"), second_broker.topic("tracks")
    sources = [broker.source(gw), second_broker.source(tracks)]
    with Running(tmp_path / "site", sources=sources, sinks=[receiver.sink]) as daemon:
        daemon.stop()
        broker.send(gw, alert())
        second_broker.send(tracks, *map(lines, [*steady_stream(), neutrino(dt_s=400)]))
        second_broker.stop()
        daemon.start()
        assert daemon.wait_for_log("result")["stage"] == "provisional"
        second_broker.start()
        final = receiver.wait_for(1)
    assert (final["final"], final["n_events_coincident"], final["coverage"]["complete"]) == (
        True,
        1,
        True,
    )


@on_both_brokers
@pytest.mark.slow
def test_a_restored_backup_reads_again_what_it_lacks(broker, receiver, tmp_path):
    topic = broker.topic("in")
    with Running(
        tmp_path / "site", sources=[broker.source(topic)], sinks=[receiver.sink]
    ) as daemon:
        daemon.command("store", "backup", tmp_path / "backup")  # before any position is stored
        broker.send(topic, STREAM, alert())
        first = receiver.wait_for(1)
        daemon.stop()
        (tmp_path / "backup").replace(daemon.folder / "state" / "gwnu.sqlite")
        daemon.start()
        again = receiver.wait_for(2)
    assert (again["odds"], again["coincident_events"]) == (
        first["odds"],
        first["coincident_events"],
    )
    assert again["record_number"] > first["record_number"]


@on_both_brokers
def test_every_message_from_gcns_test_cluster_is_a_test(broker, receiver, tmp_path):
    topic = broker.topic("in")
    source = broker.source(topic, domain="test.gcn.nasa.gov")
    sinks = [{"kind": "stdout"}, {**receiver.sink, "tests": True}]
    broker.send(topic, STREAM, alert())
    with Running(tmp_path / "site", sources=[source], sinks=sinks) as daemon:
        notice = receiver.wait_for(1)
    assert (notice["ref_ID"], notice["alert_tense"], notice["n_events_coincident"]) == (
        "S240301a",
        "test",
        1,
    )
    assert not daemon.notices


@on_a_cluster
@pytest.mark.stand_in_only  # tests/transport/kafka/apache kills a real coordinator
def test_commits_hold_up_no_topic_while_the_coordinator_is_down(broker, tmp_path):
    """A long session timeout makes librdkafka hold a commit, which must not delay a topic."""
    broker.lose_coordinator("site")
    broker.send(broker.topic("first"), STREAM)
    options = {**QUICK, "session.timeout.ms": 600_000, "max.poll.interval.ms": 600_000}
    source = broker.source("first", "later", group_id="site", options=options)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        until(daemon.inputs)
        broker.send(broker.topic("later"), alert())
        assert daemon.notice()["n_events_coincident"] == 1
        broker.start()
        until(lambda: [broker.committed(topic, "site") for topic in ("first", "later")] == [1, 1])


@on_a_cluster
@pytest.mark.stand_in_only
@pytest.mark.slow
def test_no_client_outlives_its_source_while_the_coordinator_is_down(broker, tmp_path):
    broker.lose_coordinator("site")
    broker.send(broker.topic("in"), STREAM)
    options = {**QUICK, "session.timeout.ms": 600_000, "max.poll.interval.ms": 600_000}
    source = broker.source("in", group_id="site", options=options)
    earlier = set(threading.enumerate())
    with stopped_clock_daemon(tmp_path, source):
        [committer] = until(
            lambda: [t for t in set(threading.enumerate()) - earlier if t.name == "offset commits"]
        )
    until(lambda: not committer.is_alive(), "the committer's client to close")


@pytest.mark.skipif(not THREADS.is_dir(), reason="needs Linux's list of threads")
def test_a_closed_sink_leaves_no_client_running():
    """A reload closes sinks. Their clients must not go on connecting until a garbage collection."""
    settings = KafkaSink(kind="kafka", bootstrap_servers=f"127.0.0.1:{free_port()}", topic="out")
    gc.disable()
    try:
        earlier = set(THREADS.iterdir())
        sink = open_sink(settings)
        started = set(THREADS.iterdir()) - earlier
        sink.close()
        assert started
        until(lambda: started.isdisjoint(THREADS.iterdir()), "the client to stop")
    finally:
        gc.enable()
