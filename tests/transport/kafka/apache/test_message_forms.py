"""Large, compressed and transactional messages come in, and a notice may be too large to go out."""

import json

import pytest

from support.command import write_toml
from support.data import DATA, needs_data
from support.events import alert, lines, neutrino, steady_stream, stray
from support.forked import Running
from support.stopped_clock import stopped_clock_daemon
from support.waiting import until

pytestmark = pytest.mark.apache_kafka

GW = "igwn.gwalert"
STREAM = lines(*steady_stream(), neutrino())


@needs_data
def test_the_largest_real_alerts_are_searched(broker, tmp_path):
    names = ("real/S241125n-update-extcoinc.json", "mock/MS230425l-initial-extcoinc.json")
    alerts = [(DATA / "lvk_alerts/json" / name).read_bytes() for name in names]
    assert min(map(len, alerts)) > 2_000_000
    broker.send(broker.topic(GW), *alerts)
    with stopped_clock_daemon(tmp_path, broker.source(GW), dt_s=1e8) as daemon:
        until(lambda: daemon.inputs() == alerts)
        for message in alerts:
            daemon.notice(ref_ID=json.loads(message)["superevent_id"])
        assert daemon.health().rejected_inputs == 0


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_a_restart_inside_a_compressed_batch_neither_skips_nor_repeats(broker, tmp_path, codec):
    messages = [lines(stray(f"track{number}", number)) for number in range(20)]
    producer = broker.producer({"compression.type": codec, "linger.ms": 10_000})
    broker.topic("tracks")
    for batch in (messages[:10], messages[10:]):
        for message in batch:
            producer.produce("tracks", message)
        assert producer.flush(30) == 0
        with stopped_clock_daemon(tmp_path, broker.source("tracks")) as daemon:
            until(lambda batch=batch: batch[-1] in daemon.inputs())
            daemon.wait_until_caught_up()
            assert daemon.health().sources[0].received == 10
            inputs = daemon.inputs()
    assert inputs == messages


def test_only_committed_transactions_are_read_and_none_delays_a_final_notice(broker, tmp_path):
    """Commit and abort markers take up offsets, which must count as neither backlog nor loss."""
    source = broker.source(broker.topic(GW), broker.topic("tracks"))
    producer = broker.producer({"transactional.id": "telescope", "transaction.timeout.ms": 600_000})
    producer.init_transactions(60)

    def begin(message):
        producer.begin_transaction()
        producer.produce("tracks", message)
        assert producer.flush(30) == 0

    begin(STREAM)
    producer.commit_transaction()
    with stopped_clock_daemon(tmp_path, source) as daemon:
        until(daemon.inputs)
    begin(lines(neutrino("aborted", 20)))
    producer.abort_transaction()
    begin(lines(neutrino("open", 30)))

    with stopped_clock_daemon(
        tmp_path, source
    ) as daemon:  # its clock stands still, so any wait is for ever
        broker.send(GW, alert())
        final = daemon.notice(final=True)
        assert (final["n_events_coincident"], final["coverage"]["complete"]) == (1, True)
        producer.commit_transaction()
        update = daemon.notice(n_events_coincident=2)
        daemon.wait_until_caught_up()
    assert {event["id"][0] for event in update["coincident_events"]} == {"nu", "open"}
    assert not daemon.warnings_with("tracks[0]")


def test_a_notice_over_the_size_limit_is_parked_and_the_advice_works(broker, tmp_path):
    broker.topic("small-notices", max_message_bytes=5000)
    with Running(tmp_path / "site", sinks=[broker.sink("small-notices")]) as daemon:
        daemon.drop(STREAM, alert())
        parked = daemon.wait_for_log("parked")
        assert parked["code"] == "notice-too-large"
        assert "skymap = false" in parked["error"]
        daemon.drop(alert(name="S240302a", t0=1_709_380_800))  # no neutrino, and so no map
        until(
            lambda: [notice["ref_ID"] for notice in broker.notices("small-notices")] == ["S240302a"]
        )
        daemon.stop()

        write_toml(
            daemon.folder / "gwnu.toml", {"sinks": [broker.sink("small-notices", skymap=False)]}
        )
        daemon.start()
        daemon.command("store", "resend")
        until(
            lambda: parked["notice"] in [notice["id"] for notice in broker.notices("small-notices")]
        )
