"""A topic is deleted and made again, or only trimmed, and any loss is reported."""

from contextlib import closing

import pytest

from gwnu.service.store import Store
from gwnu.transport.kafka import source as kafka
from support.cluster import on_a_cluster
from support.events import lines, stray
from support.listening import QUICK, listening
from support.waiting import until

OLD, NEW = (
    [lines(stray(f"{name}{n}", dt + n)) for n in range(5)] for name, dt in (("a", 0), ("b", 9))
)
# Only the process looks offsets up by time, as Kafka does; without that, messages are compared.
each_broker = pytest.mark.parametrize("broker", ["cluster", "process"], indirect=True)


@pytest.fixture(autouse=True)
def _often(monkeypatch):
    monkeypatch.setattr(kafka, "_STATUS_EVERY_S", 0.3)
    monkeypatch.setattr(kafka, "_AUDIT_S", 0.3)
    monkeypatch.setattr(kafka, "_LOOK_S", 0.5)


def read(daemon, messages):
    until(lambda: set(daemon.inputs()) >= set(messages), "every message")
    daemon.wait_until_caught_up()
    return daemon.health().sources[0].received


def first_run(broker, folder):
    broker.send(broker.topic("in"), *OLD[:3])
    with listening(folder, source := broker.source("in", options=QUICK)) as daemon:
        read(daemon, OLD[:3])
    return source


def make_again(broker, messages):
    broker.delete("in")
    broker.send(broker.topic("in"), *messages)


@on_a_cluster
@pytest.mark.parametrize("count", [1, 3, 5])
def test_made_again_while_the_daemon_is_down(broker, tmp_path, count):
    source = first_run(broker, tmp_path)
    make_again(broker, NEW[:count])
    with listening(tmp_path, source) as daemon:
        read(daemon, NEW[:count])
    assert len(daemon.told("made again")) == 1


@each_broker
@pytest.mark.parametrize("count", [3, 5])
def test_made_again_while_it_runs(broker, tmp_path, count):
    broker.send(broker.topic("in"), *OLD[:3])
    with listening(tmp_path, broker.source("in", options=QUICK)) as daemon:
        read(daemon, OLD[:3])
        with daemon.store.db.transaction():  # holds the source up, so that it sees no gap
            make_again(broker, NEW[:count])
        read(daemon, NEW[:count])
        until(lambda: daemon.told("made again"))
    assert len(daemon.told("made again")) == 1


@each_broker
def test_an_unchanged_topic_is_read_once(broker, tmp_path):
    source = first_run(broker, tmp_path)
    with listening(tmp_path, source) as daemon:
        broker.send("in", OLD[3], timestamp=1)  # times need not be in order
        broker.send("in", OLD[4])
        until(lambda: str(daemon.store.db.fact(f"landmark {broker.address}/in/0"))[:2] == "[4")
        assert read(daemon, OLD) == 2
    assert not daemon.told("made again")


@on_a_cluster
@pytest.mark.parametrize(("before", "lost"), [(3, None), (4, "3 to 3"), (5, "3 to 4")])
def test_retention_is_reported_once_if_it_removed_unread_messages(broker, tmp_path, before, lost):
    source = first_run(broker, tmp_path)
    broker.send("in", *OLD[3:])
    broker.expire("in", before)
    with listening(tmp_path, source) as daemon:
        assert read(daemon, OLD[before:]) == 5 - before
    assert not daemon.told("made again")
    losses = daemon.told("before gwnu read them")
    assert [f"offsets {lost}" in each["warning"] for each in losses] == ([True] if lost else [])
    with listening(tmp_path, source) as daemon:
        assert read(daemon, []) == 0
    assert not daemon.told("in[0]")


@on_a_cluster
def test_a_loss_is_reported_on_a_topic_that_had_always_been_empty(broker, tmp_path):
    source = broker.source(broker.topic("in"), options=QUICK)
    with listening(tmp_path, source) as daemon:
        read(daemon, [])
    broker.send("in", *OLD[:2])
    broker.expire("in", 2)
    with listening(tmp_path, source) as daemon:
        read(daemon, [])
    assert len(daemon.told("offsets 0 to 1")) == 1


@on_a_cluster
def test_a_topic_made_again_after_all_had_expired_is_reported(broker, tmp_path):
    source = first_run(broker, tmp_path)
    broker.expire("in", 3)
    with listening(tmp_path, source) as daemon:
        read(daemon, [])
    make_again(broker, NEW)
    with listening(tmp_path, source) as daemon:
        read(daemon, NEW)
    assert len(daemon.told("made again")) == 1


@on_a_cluster
def test_what_expired_before_the_first_start_is_no_loss(broker, tmp_path):
    broker.send(broker.topic("in"), *OLD)
    broker.expire("in", 3)
    with listening(tmp_path, broker.source("in", options=QUICK)) as daemon:
        assert read(daemon, OLD[3:]) == 2
    assert not daemon.told("in[0]")


@on_a_cluster
def test_a_bare_offset_is_resumed_and_guarded_from_then_on(broker, tmp_path):
    broker.send(broker.topic("in"), *OLD[:3])
    with closing(Store(tmp_path).db) as db:
        db.set_fact(f"position {broker.address}/in/0", 3)
    with listening(tmp_path, source := broker.source("in", options=QUICK)) as daemon:
        assert read(daemon, []) == 0
    make_again(broker, NEW)
    with listening(tmp_path, source) as daemon:
        read(daemon, NEW)
