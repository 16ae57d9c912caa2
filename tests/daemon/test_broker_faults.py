"""The broker misbehaves, and nothing is lost."""

import time

from support.broker import Broker, own_broker
from support.cluster import Cluster, on_both_brokers
from support.command import write_toml
from support.events import alert, lines, neutrino, steady_stream
from support.forked import Running, gwnu
from support.receiver import TokenServer
from support.waiting import until

pytestmark = own_broker

STREAM = lines(*steady_stream(), neutrino())


@on_both_brokers
def test_absent_at_the_start_and_stopped_later(broker, tmp_path):
    topic, out = broker.topic("in"), broker.topic("out")
    broker.send(topic, STREAM, alert())
    broker.stop()
    sources = [broker.source(topic), {"kind": "folder", "path": "inbox"}]
    settings = {"sources": sources, "sinks": [broker.sink(out)], "engine": {"patience_s": 8}}
    with Running(tmp_path / "site", **settings) as daemon:
        until(lambda: "Connection refused" in daemon.log_text)
        daemon.stop()  # cleanly, even so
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

        def complete():
            return {n["ref_ID"] for n in broker.notices(out) if n["coverage"]["complete"]}

        until(lambda: complete() == {"S240301a", "S240301b", "S240301c"})
    assert {notice["n_events_coincident"] for notice in broker.notices(out)} == {1}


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
def test_an_unknown_topic_is_only_a_quiet_one(broker, receiver, tmp_path):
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
def test_after_a_restart_the_gw_backlog_waits_for_the_neutrino_backlog(broker, receiver, tmp_path):
    with Cluster() if isinstance(broker, Cluster) else Broker(tmp_path / "second") as other:
        gw, tracks = broker.topic("igwn.gwalert"), other.topic("tracks")
        daemon = Running(
            tmp_path / "site",
            sources=[broker.source(gw), other.source(tracks)],
            sinks=[receiver.sink],
        )
        with daemon:
            daemon.stop()
            broker.send(gw, alert())
            other.send(tracks, *(lines(each) for each in [*steady_stream(), neutrino(dt_s=400)]))
            other.stop()
            daemon.start()
            assert daemon.wait_for_log("result")["stage"] == "provisional"
            other.start()
            final = receiver.wait_for(1)
    assert (final["final"], final["n_events_coincident"], final["coverage"]["complete"]) == (
        True,
        1,
        True,
    )


@on_both_brokers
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
def test_all_from_gcns_test_cluster_is_a_test(broker, receiver, tmp_path):
    topic = broker.topic("in")
    source, sinks = (
        broker.source(topic, domain="test.gcn.nasa.gov"),
        [{"kind": "stdout"}, {**receiver.sink, "tests": True}],
    )
    broker.send(topic, STREAM, alert())
    with Running(tmp_path / "site", sources=[source], sinks=sinks) as daemon:
        notice = receiver.wait_for(1)
    assert (notice["ref_ID"], notice["alert_tense"], notice["n_events_coincident"]) == (
        "S240301a",
        "test",
        1,
    )
    assert not daemon.notices
