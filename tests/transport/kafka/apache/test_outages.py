"""Brokers die, topics vanish and messages expire. What the broker still holds is never lost."""

import threading
from contextlib import contextmanager

import pytest

from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.forked import Running
from support.stopped_clock import stopped_clock_daemon
from support.waiting import until

pytestmark = pytest.mark.apache_kafka

GW = "igwn.gwalert"
STREAM = lines(*steady_stream(), neutrino())


@contextmanager
def alerts_arriving(cluster):
    """Send an alert every second. Yield a growing list of the superevents accepted so far."""
    producer = cluster.producer({"enable.idempotence": True})
    accepted = []
    stop = threading.Event()
    errors = []

    def send():
        for number in range(1000):
            name = f"S{number:06}a"

            def on_delivery(error, _, name=name):
                if error:
                    errors.append(error)
                else:
                    accepted.append(name)

            producer.produce(GW, alert(name=name, t0=T0 + 86_400 * number), on_delivery=on_delivery)
            producer.poll(0)
            if stop.wait(1):
                break
        producer.flush(120)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield accepted
    finally:
        stop.set()
        sender.join()
    assert not errors


def events_with_final_notice(cluster):
    return {notice["ref_ID"] for notice in cluster.notices("out") if notice["final"]}


def test_a_leader_and_then_the_coordinator_are_killed_and_then_all(three_brokers, tmp_path):
    cluster = three_brokers
    coordinator = cluster.coordinator()
    leader = next(node for node in cluster.nodes.values() if node is not coordinator)
    for topic in (GW, "out"):
        cluster.topic(topic, leader=leader.number, min_insync_replicas=2)
    cluster.topic("tracks", partitions=3)
    settings = {
        "sources": [cluster.source(GW, "tracks", group_id="site")],
        "sinks": [cluster.sink("out")],
        "search": {"trials": 0},
    }
    with Running(tmp_path / "site", **settings) as daemon:
        with alerts_arriving(cluster) as accepted:

            def wait_for_more_notices():
                wanted = len(accepted) + 2
                until(lambda: len(accepted) >= wanted)
                until(
                    lambda: events_with_final_notice(cluster) >= set(accepted[:wanted]),
                    "the notices",
                )

            wait_for_more_notices()
            for node in (leader, coordinator):
                node.kill()
                wait_for_more_notices()
                cluster.start()

            cluster.stop()
            until(lambda: daemon.get("readyz").status_code == 503)
            assert daemon.get("healthz").status_code == 200
            cluster.start()
            wait_for_more_notices()
        until(lambda: events_with_final_notice(cluster) == set(accepted))
        until(lambda: cluster.committed(GW, "site") == len(accepted))
        until(lambda: daemon.get("readyz").status_code == 200)
        daemon.stop()
    assert not daemon.logs("source")  # which is where a loss would be reported


def test_with_the_coordinator_down_every_topic_is_read_at_once(three_brokers, tmp_path):
    """A long session timeout makes librdkafka hold a commit, which must not delay a topic."""
    cluster = three_brokers
    coordinator = cluster.coordinator()
    cluster.send(cluster.topic("tracks"), STREAM)
    cluster.topic(GW)
    cluster.refuse(GW)
    coordinator.kill()
    long_timeouts = {"session.timeout.ms": 600_000, "max.poll.interval.ms": 600_000}
    source = cluster.source("tracks", GW, group_id="site", options=long_timeouts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gwnu.transport.kafka.assignment._METADATA_EVERY_S", 0.5)
        with stopped_clock_daemon(tmp_path, source) as daemon:
            until(daemon.inputs)
            cluster.send(GW, alert())
            cluster.refuse(GW, False)
            daemon.notice(n_events_coincident=1)
            cluster.start()
            until(lambda: [cluster.committed(t, "site") for t in ("tracks", GW)] == [1, 1])


def test_the_gw_topic_and_the_output_topic_are_deleted_and_recreated(broker, tmp_path):
    for topic in (GW, "tracks", "out"):
        broker.topic(topic)
    broker.send("tracks", STREAM)
    broker.send(GW, alert())
    settings = {"sources": [broker.source(GW, "tracks")], "sinks": [broker.sink("out")]}
    with Running(tmp_path / "site", **settings) as daemon:
        until(lambda: events_with_final_notice(broker))
        broker.delete(GW)
        broker.delete("out")
        until(lambda: "[no-gw-alerts]" in daemon.get("readyz").text)
        broker.send(broker.topic(GW), alert(name="S240301b"), alert(name="S240301c"))
        daemon.wait_for_log("result", superevent="S240301c")
        broker.topic("out")
        until(lambda: events_with_final_notice(broker) == {"S240301b", "S240301c"})
        until(lambda: daemon.get("readyz").status_code == 200)
    [warning] = daemon.logs("source")
    assert "[topic-recreated]" in warning["warning"]


def test_what_retention_removes_during_downtime_is_reported(broker, tmp_path):
    messages = [lines(stray(f"track{number}", number)) for number in range(4)]
    broker.send(broker.topic("short-lived"), messages[0])
    with stopped_clock_daemon(tmp_path, broker.source("short-lived")) as daemon:
        until(daemon.inputs)
    broker.send("short-lived", *messages[1:3])
    broker.configure("short-lived", "retention.ms", 1)
    until(lambda: broker.first_offset("short-lived") == 3)
    broker.configure("short-lived", "retention.ms", -1)
    broker.send("short-lived", messages[3])
    with stopped_clock_daemon(tmp_path, broker.source("short-lived")) as daemon:
        until(lambda: daemon.inputs() == [messages[0], messages[3]])
        [warning] = until(lambda: daemon.warnings_with("short-lived[0]"))
    assert "[messages-expired]" in warning["warning"]
    assert "offsets 1 to 2" in warning["warning"]


def test_a_compacted_topic_is_read_to_its_end(broker, tmp_path):
    old, newer, last = (lines(stray(f"track{number}", number)) for number in range(3))
    broker.topic("compacted", cleanup_policy="compact", segment_ms=1, min_cleanable_dirty_ratio=0)
    broker.send("compacted", old, key=b"same")
    with stopped_clock_daemon(tmp_path, broker.source("compacted")) as daemon:
        until(daemon.inputs)
    broker.send("compacted", newer, key=b"same")
    broker.send("compacted", last, key=b"other")

    def is_compacted():
        broker.send("compacted", last, key=b"other")  # only a closed segment is compacted
        return broker.notices("compacted")[0]["id"] != "track0"

    until(is_compacted)
    with stopped_clock_daemon(tmp_path, broker.source("compacted")) as daemon:
        until(lambda: daemon.inputs() == [old, newer, last])
        daemon.wait_until_caught_up()
    assert not daemon.warnings_with("[messages-expired]")
