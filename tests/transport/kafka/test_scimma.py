"""SCiMMA as a second source of LVK's alerts."""

import socket
from contextlib import closing

import pytest

from gwnu.service.logs import Redactor
from gwnu.settings.loading import load_settings
from gwnu.transport.factory import open_source
from support.cluster import on_a_cluster
from support.command import write_toml
from support.events import alert, lines, neutrino, steady_stream
from support.messages import alert_as_avro
from support.stopped_clock import QUICK, stopped_clock_daemon
from support.waiting import until

GW = "igwn.gwalert"
STREAM = lines(*steady_stream(), neutrino())
HEADERS = {"_format": b"avro", "_id": bytes(16)}


@pytest.fixture
def scimma(second_broker):
    second_broker.topic(GW)
    second_broker.settings = {
        "kind": "scimma",
        "bootstrap_servers": second_broker.address,
        "username": "someone-1234",
        "password": "hunter2-hunter2",
        # The real login is tested in tests/transport/kafka/apache.
        "options": {"security.protocol": "plaintext", **QUICK},
    }
    return second_broker


def daemon_with_both_brokers(broker, scimma, folder):
    gcn = broker.source(broker.topic(GW), options=QUICK)
    return stopped_clock_daemon(
        folder, gcn, scimma.settings, {"kind": "folder", "path": folder / "inbox"}
    )


@on_a_cluster
@pytest.mark.parametrize("order", [1, -1], ids=["GCN first", "SCiMMA first"])
def test_an_alert_from_both_brokers_gives_one_notice(broker, scimma, tmp_path, order):
    with daemon_with_both_brokers(broker, scimma, tmp_path) as daemon:
        daemon.drop("stream", STREAM)
        until(daemon.inputs)
        for message in (alert(), alert("retraction")):
            for cluster, data in [(broker, message), (scimma, alert_as_avro(message))][::order]:
                cluster.send(GW, data, headers=HEADERS)
                until(lambda data=data: data in daemon.inputs() and daemon.store.is_idle())
        notices = daemon.notices()
        assert daemon.health().rejected_inputs == 0
    assert [notice["alert_type"] for notice in notices] == ["initial", "retraction"]
    assert notices[0]["n_events_coincident"] == 1


@on_a_cluster
@pytest.mark.parametrize("down", ["kafka", "scimma"])
def test_either_broker_alone_is_enough(broker, scimma, tmp_path, down, monkeypatch):
    monkeypatch.setattr("gwnu.transport.kafka.assignment.TIMEOUT_S", 1.0)
    with daemon_with_both_brokers(broker, scimma, tmp_path) as daemon:
        daemon.wait_until_caught_up()
        dead, alive = (broker, scimma) if down == "kafka" else (scimma, broker)
        dead.stop()
        until(lambda: daemon.problems(f"source {down}: ") and daemon.health().ready)
        alive.send(GW, alert() if alive is broker else alert_as_avro(alert()))
        daemon.notice(final=True)  # the clock stands still, so any wait would be for ever
        alive.stop()
        until(lambda: not daemon.health().ready)


@on_a_cluster
def test_scimmas_headers_mark_tests_and_links(broker, scimma, tmp_path):
    scimma.send(GW, alert_as_avro(alert()), headers={**HEADERS, "_test": b"true"})
    scimma.send(GW, b'{"url": "https://127.0.0.1/large"}', headers={"_format": b"external"})
    with stopped_clock_daemon(tmp_path, scimma.settings) as daemon:
        assert daemon.notice()["alert_tense"] == "test"
        rejected = until(lambda: daemon.warnings_with("input-unreadable"))[0]
        assert "a link" in rejected["error"]


def test_the_password_is_a_secret_and_the_connection_starts_with_tls(tmp_path, monkeypatch):
    (tmp_path / "password").write_text("hunter2-hunter2\n")
    monkeypatch.setenv("GWNU_SOURCES__0__PASSWORD_FILE", str(tmp_path / "password"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        source = {
            "kind": "scimma",
            "username": "me",
            "password": "old",
            "bootstrap_servers": address,
        }
        settings = load_settings(write_toml(tmp_path / "gwnu.toml", {"sources": [source]}))
        assert "hunter2" not in repr(settings) + Redactor(settings)("it is hunter2-hunter2")
        with closing(open_source(settings.sources[0], tmp_path, "g", lambda _: None)) as opened:
            opened.poll(0)
            server.settimeout(60)
            with server.accept()[0] as connection:
                assert connection.recv(2) == b"\x16\x03"  # a TLS handshake
