"""Brokers die, topics vanish and messages expire. What the broker still holds is never lost."""

import threading
from contextlib import contextmanager

import pytest

from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.forked import Running
from support.listening import listening
from support.waiting import until

pytestmark = pytest.mark.apache_kafka

GW = "igwn.gwalert"
STREAM = lines(*steady_stream(), neutrino())


@contextmanager
def alerts_arriving(cluster):
    """Send an alert every second. Yields the superevents that the brokers have taken so far."""
    producer, taken, stop = cluster.producer({"enable.idempotence": True}), [], threading.Event()
    errors = []

    def send():
        for number in range(1000):
            name = f"S{number:06}a"

            def note(error, _, name=name):
                errors.append(error) if error else taken.append(name)

            producer.produce(GW, alert(name=name, t0=T0 + 86_400 * number), on_delivery=note)
            producer.poll(0)
            if stop.wait(1):
                break
        producer.flush(120)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield taken
    finally:
        stop.set()
        sender.join()
    assert not errors


def finals(cluster):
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
        with alerts_arriving(cluster) as taken:

            def wait_for_more_notices():
                wanted = len(taken) + 2
                until(lambda: len(taken) >= wanted)
                until(lambda: finals(cluster) >= set(taken[:wanted]), "the notices")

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
        until(lambda: finals(cluster) == set(taken))
        until(lambda: cluster.committed(GW, "site") == len(taken))
        until(lambda: daemon.get("readyz").status_code == 200)
        daemon.stop()
    assert not daemon.logs("source")  # which is where a loss would be reported


def test_with_the_coordinator_down_every_topic_is_read_at_once(three_brokers, tmp_path):
    """The session timeout is how long librdkafka would hold a commit, and with it a new topic."""
    cluster = three_brokers
    coordinator = cluster.coordinator()
    cluster.send(cluster.topic("tracks"), STREAM)
    cluster.topic(GW)
    cluster.refuse(GW)
    coordinator.kill()
    patient = {"session.timeout.ms": 600_000, "max.poll.interval.ms": 600_000}
    source = cluster.source("tracks", GW, group_id="site", options=patient)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gwnu.transport.kafka.source._LOOK_S", 0.5)
        with listening(tmp_path, source) as daemon:
            until(daemon.inputs)
            cluster.send(GW, alert())
            cluster.refuse(GW, False)
            daemon.notice(n_events_coincident=1)
            cluster.start()
            until(lambda: [cluster.committed(t, "site") for t in ("tracks", GW)] == [1, 1])


def test_the_gw_topic_and_the_output_topic_are_deleted_and_made_again(broker, tmp_path):
    for topic in (GW, "tracks", "out"):
        broker.topic(topic)
    broker.send("tracks", STREAM)
    broker.send(GW, alert())
    settings = {"sources": [broker.source(GW, "tracks")], "sinks": [broker.sink("out")]}
    with Running(tmp_path / "site", **settings) as daemon:
        until(lambda: finals(broker))
        broker.delete(GW)
        broker.delete("out")
        until(lambda: "brings no GW alerts" in daemon.get("readyz").text)
        broker.send(broker.topic(GW), alert(name="S240301b"), alert(name="S240301c"))
        daemon.wait_for_log("result", superevent="S240301c")
        broker.topic("out")
        until(lambda: finals(broker) == {"S240301b", "S240301c"})
        until(lambda: daemon.get("readyz").status_code == 200)
    [warning] = daemon.logs("source")
    assert "made again" in warning["warning"]


def test_what_retention_removes_during_downtime_is_reported(broker, tmp_path):
    messages = [lines(stray(f"track{number}", number)) for number in range(4)]
    broker.send(broker.topic("tracks"), messages[0])
    with listening(tmp_path, broker.source("tracks")) as daemon:
        until(daemon.inputs)
    broker.send("tracks", *messages[1:3])
    broker.configure("tracks", "retention.ms", 1)
    until(lambda: broker.first_offset("tracks") == 3)
    broker.configure("tracks", "retention.ms", -1)
    broker.send("tracks", messages[3])
    with listening(tmp_path, broker.source("tracks")) as daemon:
        until(lambda: daemon.inputs() == [messages[0], messages[3]])
        [warning] = until(lambda: daemon.told("tracks[0]"))
    assert "lost offsets 1 to 2" in warning["warning"]


def test_a_compacted_topic_is_read_to_its_end(broker, tmp_path):
    old, newer, last = (lines(stray(f"track{number}", number)) for number in range(3))
    broker.topic("tracks", cleanup_policy="compact", segment_ms=1, min_cleanable_dirty_ratio=0)
    broker.send("tracks", old, key=b"same")
    with listening(tmp_path, broker.source("tracks")) as daemon:
        until(daemon.inputs)
    broker.send("tracks", newer, key=b"same")
    broker.send("tracks", last, key=b"other")

    def is_compacted():
        broker.send("tracks", last, key=b"other")  # only a closed segment is compacted
        return broker.notices("tracks")[0]["id"] != "track0"

    until(is_compacted)
    with listening(tmp_path, broker.source("tracks")) as daemon:
        until(lambda: daemon.inputs() == [old, newer, last])
        daemon.wait_until_caught_up()
    assert not daemon.told("lost offsets")
