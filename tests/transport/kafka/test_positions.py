"""A topic is deleted and recreated, or trimmed by retention, and any loss is reported."""

from contextlib import closing

import pytest

from gwnu.model.codes import code_of
from gwnu.service.store import Store
from gwnu.transport.kafka import assignment
from gwnu.transport.kafka import source as kafka
from support.cluster import on_a_cluster
from support.events import lines, stray
from support.stopped_clock import QUICK, stopped_clock_daemon
from support.waiting import until

OLD = [lines(stray(f"a{number}", number)) for number in range(5)]
NEW = [lines(stray(f"b{number}", 9 + number)) for number in range(5)]
# Only the "process" broker looks up offsets by time, as Kafka does. With the mock cluster, the
# source falls back on comparing messages.
each_broker = pytest.mark.parametrize("broker", ["cluster", "process"], indirect=True)


@pytest.fixture(autouse=True)
def _short_intervals(monkeypatch):
    monkeypatch.setattr(kafka, "_STATUS_EVERY_S", 0.3)
    monkeypatch.setattr(kafka, "_IDLE_AUDIT_EVERY_S", 0.3)
    monkeypatch.setattr(assignment, "_METADATA_EVERY_S", 0.5)


def wait_until_read(daemon, messages):
    """Wait until these messages are stored, and return how many the source has received."""
    until(lambda: set(daemon.inputs()) >= set(messages), "every message")
    daemon.wait_until_caught_up()
    return daemon.health().sources[0].received


def first_run(broker, folder):
    """Let a daemon read the first three messages and stop. Return the source's settings."""
    broker.send(broker.topic("in"), *OLD[:3])
    source = broker.source("in", options=QUICK)
    with stopped_clock_daemon(folder, source) as daemon:
        wait_until_read(daemon, OLD[:3])
    return source


def recreate_topic(broker, messages):
    broker.delete("in")
    broker.send(broker.topic("in"), *messages)


@on_a_cluster
@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_topic_recreated_while_the_daemon_is_down_is_read_again(broker, tmp_path, count):
    source = first_run(broker, tmp_path)
    recreate_topic(broker, NEW[:count])
    with stopped_clock_daemon(tmp_path, source) as daemon:
        wait_until_read(daemon, NEW[:count])
    assert len(daemon.warnings_with("[topic-recreated]")) == 1


@each_broker
@pytest.mark.parametrize("count", [3, 5])
def test_a_topic_recreated_while_the_daemon_runs_is_read_again(broker, tmp_path, count):
    broker.send(broker.topic("in"), *OLD[:3])
    with stopped_clock_daemon(tmp_path, broker.source("in", options=QUICK)) as daemon:
        wait_until_read(daemon, OLD[:3])
        with daemon.store.db.transaction():  # This blocks the source, so it sees no gap.
            recreate_topic(broker, NEW[:count])
        wait_until_read(daemon, NEW[:count])
        until(lambda: daemon.warnings_with("[topic-recreated]"))
    assert len(daemon.warnings_with("[topic-recreated]")) == 1


@each_broker
def test_an_unchanged_topic_is_read_once(broker, tmp_path):
    source = first_run(broker, tmp_path)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        broker.send("in", OLD[3], timestamp=1)  # times need not be in order
        broker.send("in", OLD[4])
        until(lambda: str(daemon.store.db.fact(f"landmark {broker.address}/in/0"))[:2] == "[4")
        assert wait_until_read(daemon, OLD) == 2
    assert not daemon.warnings_with("[topic-recreated]")


@on_a_cluster
@pytest.mark.parametrize(("before", "lost"), [(3, None), (4, "3 to 3"), (5, "3 to 4")])
def test_retention_is_reported_once_if_it_removed_unread_messages(broker, tmp_path, before, lost):
    source = first_run(broker, tmp_path)
    broker.send("in", *OLD[3:])
    broker.expire("in", before)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        assert wait_until_read(daemon, OLD[before:]) == 5 - before
    assert not daemon.warnings_with("[topic-recreated]")
    losses = daemon.warnings_with("[messages-expired]")
    assert [f"offsets {lost}" in loss["warning"] for loss in losses] == ([True] if lost else [])
    with stopped_clock_daemon(tmp_path, source) as daemon:
        assert wait_until_read(daemon, []) == 0
    assert not daemon.warnings_with("in[0]")


@on_a_cluster
def test_a_loss_is_reported_on_a_topic_that_had_always_been_empty(broker, tmp_path):
    source = broker.source(broker.topic("in"), options=QUICK)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        wait_until_read(daemon, [])
    broker.send("in", *OLD[:2])
    broker.expire("in", 2)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        wait_until_read(daemon, [])
    [loss] = daemon.warnings_with("offsets 0 to 1")
    assert code_of(loss["warning"]) == "messages-expired"


@on_a_cluster
def test_a_topic_recreated_after_all_had_expired_is_reported(broker, tmp_path):
    source = first_run(broker, tmp_path)
    broker.expire("in", 3)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        wait_until_read(daemon, [])
    recreate_topic(broker, NEW)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        wait_until_read(daemon, NEW)
    assert len(daemon.warnings_with("[topic-recreated]")) == 1


@on_a_cluster
def test_what_expired_before_the_first_start_is_no_loss(broker, tmp_path):
    broker.send(broker.topic("in"), *OLD)
    broker.expire("in", 3)
    with stopped_clock_daemon(tmp_path, broker.source("in", options=QUICK)) as daemon:
        assert wait_until_read(daemon, OLD[3:]) == 2
    assert not daemon.warnings_with("in[0]")


@on_a_cluster
def test_an_offset_stored_without_a_checkpoint_is_resumed_and_gets_one(broker, tmp_path):
    broker.send(broker.topic("in"), *OLD[:3])
    with closing(Store(tmp_path).db) as db:
        db.set_fact(f"position {broker.address}/in/0", 3)
    source = broker.source("in", options=QUICK)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        assert wait_until_read(daemon, []) == 0
    recreate_topic(broker, NEW)
    with stopped_clock_daemon(tmp_path, source) as daemon:
        wait_until_read(daemon, NEW)
