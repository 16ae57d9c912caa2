"""Logging in as to GCN (TLS and OAUTHBEARER) and SCiMMA (TLS and SCRAM), under access rules."""

import json
import time
from dataclasses import replace

import pytest
from confluent_kafka.admin import AclOperation

from gwnu.io.neutrinos.loading import read_neutrinos
from gwnu.io.timestamps import from_iso
from gwnu.transport.kafka import assignment
from support import command
from support.command import strict_json, write_toml
from support.data import DATA, needs_data
from support.events import alert, lines, neutrino, steady_stream
from support.forked import Running, gwnu
from support.kafka_logins import (
    CLIENT_ID,
    CLIENT_SECRET,
    SCRAM_PASSWORD,
    SCRAM_USER,
    SigningTokenServer,
)
from support.messages import alert_as_avro
from support.schemas import validate
from support.stopped_clock import stopped_clock_daemon
from support.waiting import until

pytestmark = pytest.mark.apache_kafka

GW = "igwn.gwalert"
STREAM = lines(*steady_stream(), neutrino())


def secured_site(broker, tokens):
    """Return settings that read the GW topic and "tracks" and write "out", all by GCN's login."""
    for topic in (GW, "tracks", "out"):
        broker.topic(topic)
    broker.grant(CLIENT_ID, GW, "tracks")
    broker.grant(CLIENT_ID, "out", operation=AclOperation.WRITE)
    broker.grant_groups(CLIENT_ID)
    login = broker.gcn_login(tokens)
    return {
        "sources": [broker.source(GW, "tracks", group_id="site", **login)],
        "sinks": [broker.sink("out", **login)],
    }


def published_events(broker):
    return {notice["ref_ID"] for notice in broker.notices("out")}


@needs_data
def test_a_real_alert_and_real_tracks_give_the_notice_of_gwnu_score(broker, tmp_path):
    """IceCube's tracks of 2012 are moved in time, to the merger of S230518h."""
    gw_alert = DATA / "lvk_alerts/json/real/S230518h-initial.json"
    merger_s = from_iso(json.loads(gw_alert.read_bytes())["event"]["time"])
    season = read_neutrinos(DATA / "icecube/ps3yr/IC86-2012-events.txt.gz")
    # The most energetic track near the map's peak comes 20 s after the merger, with its neighbours.
    near = [t for t in season if abs(t.ra_deg - 95.7) < 1 and abs(t.dec_deg + 11) < 1]
    hit = season.index(max(near, key=lambda track: track.energy_gev))
    shift_s = round(merger_s + 20 - season[hit].time_s, 3)
    tracks = [
        replace(entry, time_s=entry.time_s + shift_s) for entry in season[hit - 10 : hit + 11]
    ]
    (tmp_path / "tracks.jsonl").write_bytes(lines(*tracks))

    with SigningTokenServer(broker.keys) as tokens:
        settings = secured_site(broker, tokens) | {"search": {"seed": 0}}  # the default trials
        broker.send("tracks", *map(lines, tracks))
        broker.send(GW, gw_alert.read_bytes())
        with command.Running(tmp_path / "site", **settings) as daemon:
            [notice] = until(
                lambda: [n for n in broker.notices("out") if not n["p_value_is_bound"]]
            )
            until(lambda: broker.committed(GW, "site") == 1)
            checked = daemon.command("check")
            daemon.stop()
    printed = command.gwnu("score", gw_alert, tmp_path / "tracks.jsonl", "--json")
    scored = strict_json(printed.stdout)

    validate(notice)
    assert (notice["final"], notice["coverage"]["complete"]) == (True, True)
    for field in ("odds", "p_value", "p_population", "far_hz", "e_iso_limit_erg", "model_version"):
        assert notice[field] == scored[field], field
    coincident = [[entry["id"]] for entry in scored["neutrinos"] if entry["coincident"]]
    assert (
        [entry["id"] for entry in notice["coincident_events"]] == coincident == [[season[hit].id]]
    )
    direction, position = notice["most_probable_direction"], scored["localisation"]
    assert (direction["ra"], direction["dec"]) == (position["ra_deg"], position["dec_deg"])
    assert "FAIL" not in checked
    assert not daemon.logs("trouble")


def test_tokens_expire_and_the_token_server_is_down_for_a_while(broker, tmp_path):
    with SigningTokenServer(broker.keys, lifetime_s=6) as tokens:
        settings = secured_site(broker, tokens)
        with Running(tmp_path / "site", **settings) as daemon:
            broker.send("tracks", STREAM)
            daemon.wait_for_log("neutrinos")
            first_tokens = list(tokens.expiries)
            until(lambda: time.time() > max(first_tokens) + 1)
            broker.send(GW, alert())
            until(lambda: published_events(broker) == {"S240301a"})

            tokens.down = True
            until(lambda: time.time() > max(tokens.expiries) + 1)
            broker.send(GW, alert(name="S240301b"))
            until(lambda: daemon.get("readyz").status_code == 503)
            until(lambda: any("token" in line["error"] for line in daemon.logs("trouble")))
            assert daemon.get("healthz").status_code == 200
            assert published_events(broker) == {"S240301a"}

            tokens.down = False
            until(lambda: published_events(broker) == {"S240301a", "S240301b"})
            until(lambda: daemon.get("readyz").status_code == 200)
            until(lambda: broker.committed(GW, "site") == 2)
            daemon.stop()
    assert CLIENT_SECRET not in daemon.log_text


def test_a_daemon_that_starts_without_its_token_server_catches_up(broker, tmp_path):
    with SigningTokenServer(broker.keys) as tokens:
        settings = secured_site(broker, tokens)
        broker.send("tracks", STREAM)
        broker.send(GW, alert())
        tokens.down = True
        with Running(tmp_path / "site", **settings) as daemon:
            until(lambda: any("token" in line["error"] for line in daemon.logs("trouble")))
            tokens.down = False
            until(lambda: any(n["n_events_coincident"] == 1 for n in broker.notices("out")))


@pytest.mark.parametrize("wrong_part", ["secret", "certificate", "password"])
def test_check_names_what_is_wrong_with_a_login(broker, tmp_path, wrong_part):
    with SigningTokenServer(broker.keys) as tokens:
        login = broker.gcn_login(tokens)
        untrusting = {"https.ca.location": login["options"]["https.ca.location"]}
        source, cause = {
            "secret": (broker.source(GW, **login | {"client_secret": "not-it-at-all"}), "token"),
            "certificate": (broker.source(GW, **login | {"options": untrusting}), "certificate"),
            "password": (
                broker.scimma_source() | {"password": "not-it-at-all"},
                "SCRAM",
            ),
        }[wrong_part]
        config = write_toml(tmp_path / "gwnu.toml", {"sources": [source]})
        checked = gwnu("check", "--config", config, expect=1)
    assert "FAIL source" in checked.stdout
    assert cause in " ".join(checked.stdout.split())
    assert "not-it-at-all" not in checked.stdout + checked.stderr


def test_scimmas_login_reads_avro_and_commits_to_a_group_of_its_user(broker, tmp_path):
    broker.grant(SCRAM_USER, broker.topic(GW))
    broker.grant_groups(SCRAM_USER, prefix=f"{SCRAM_USER}-")
    broker.send(GW, alert_as_avro(alert()), headers={"_format": b"avro"})
    with stopped_clock_daemon(tmp_path, broker.scimma_source()) as daemon:
        assert daemon.notice()["ref_ID"] == "S240301a"
        group = f"{SCRAM_USER}-gwnu-{daemon.store.site_id}"
        until(lambda: broker.committed(GW, group) == 1)
        until(lambda: daemon.health().ready)
    assert SCRAM_PASSWORD not in str(daemon.logs)


def test_topics_that_are_refused_absent_and_granted_later(broker, tmp_path, monkeypatch):
    """The user may not commit to any group either, which must not stop it from reading."""
    monkeypatch.setattr(assignment, "_METADATA_EVERY_S", 0.5)
    monkeypatch.setattr(assignment, "_UNKNOWN_TOPIC_MAX_RETRY_S", 0.5)
    broker.grant(CLIENT_ID, broker.topic(GW), "absent")
    broker.send(broker.topic("refused"), lines(*steady_stream(until_s=600), neutrino()))
    with SigningTokenServer(broker.keys) as tokens:
        source = broker.source(GW, "refused", "absent", **broker.gcn_login(tokens))
        with stopped_clock_daemon(tmp_path, source) as daemon:
            broker.send(GW, alert())
            assert not daemon.notice(final=True)["coverage"]["complete"]
            [problem] = daemon.problems("[required-topic-missing]")
            assert "topic refused" in problem
            assert not daemon.problems("absent")
            assert not daemon.health().ready

            broker.grant(CLIENT_ID, "refused")
            assert daemon.notice(n_events_coincident=1)["coverage"]["complete"]
            broker.send(broker.topic("absent"), lines(neutrino("second", 20)))
            daemon.notice(n_events_coincident=2)
            until(lambda: daemon.health().ready and not daemon.problems("refused"))
    assert len(daemon.warnings_with("[required-topic-missing]")) == 1


def test_a_notice_waits_until_its_topic_may_be_written(broker, tmp_path):
    broker.topic("out")
    with SigningTokenServer(broker.keys) as tokens:
        sink = broker.sink("out", **broker.gcn_login(tokens))
        with stopped_clock_daemon(tmp_path, sinks=[sink]) as daemon:
            daemon.drop("alert", alert())
            until(lambda: daemon.warnings_with("uthorization failed"))
            broker.grant(CLIENT_ID, "out", operation=AclOperation.WRITE)
            until(lambda: published_events(broker) == {"S240301a"})
