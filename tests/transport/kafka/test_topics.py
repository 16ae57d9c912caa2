"""Topics that are refused, dead, unknown or for tests, and what an idle source asks for."""

from contextlib import closing

import pytest
from confluent_kafka import TopicPartition

from gwnu.model.errors import InputError
from gwnu.model.events import Sample
from gwnu.service.checks import run_checks
from gwnu.service.workers.reading import read_unprocessed_inputs
from gwnu.settings.daemon import Settings
from gwnu.transport.factory import open_source
from gwnu.transport.kafka import source as kafka
from support.cluster import FETCH, Cluster, on_a_cluster
from support.events import T0, alert, lines, steady_stream
from support.listening import QUICK, listening
from support.messages import encoded, icecube_alert
from support.receiver import TokenServer
from support.waiting import free_port, until

GW, JSON = "igwn.gwalert", "gcn.notices.icecube.gold_bronze_track_alerts"
GOLD, BRONZE = (f"gcn.classic.voevent.ICECUBE_ASTROTRACK_{name}" for name in ("GOLD", "BRONZE"))
CASCADE = "gcn.classic.voevent.ICECUBE_CASCADE"
TESTS = "gcn.notices.icecube.test.gold_bronze_track_alerts"
DEAD, UNKNOWN = "gcn.classic.voevent.LVC_PRELIMINARY", "gcn.notices.einstein_probe.wxt.alert"


def source(broker, *topics):
    return broker.source(*map(broker.topic, topics), options=QUICK)


def settings_for(*topics, **more):
    source = {"kind": "kafka", "bootstrap_servers": "127.0.0.1:1", "topics": topics}
    return Settings.model_validate({"sources": [source], **more})


@on_a_cluster
@pytest.mark.parametrize(
    ("refused", "heard"),
    [([GOLD, BRONZE, CASCADE], True), ([JSON], True), ([JSON, BRONZE], False)],
    ids=["classic", "json", "no bronze"],
)
def test_the_other_topics_go_on(broker, tmp_path, refused, heard):
    """The clock stands still, so a final that waited out its patience would never come."""
    gcn = source(broker, GW, JSON, GOLD, BRONZE, CASCADE, TESTS)
    for topic in refused:
        broker.refuse(topic)
    with listening(tmp_path, gcn, dt_s=-600) as daemon:
        daemon.wait_until_caught_up()
        daemon.set_clock(600)
        broker.send(GW, alert())
        final = daemon.notice(final=True)
        assert (final["coverage"]["complete"], bool(final["e_iso_limit_erg"])) == (heard, heard)
        assert len(daemon.problems("is refused")) == len(refused)
        assert daemon.health().ready == heard


@on_a_cluster
@pytest.mark.parametrize("where", ["metadata", "fetch"])
def test_a_refused_topic_is_named_once_and_tried_again(broker, tmp_path, monkeypatch, where):
    monkeypatch.setattr(kafka, "_LOOK_S", 0.3)
    with listening(tmp_path, source(broker, GW, JSON, GOLD)) as daemon:
        daemon.wait_until_caught_up()
        broker.refuse(GOLD) if where == "metadata" else broker.refuse_fetches(GOLD, 8)
        until(lambda: daemon.told(GOLD))
        broker.send(GW, alert())
        daemon.notice(final=True)
        broker.refuse(GOLD, False)
        broker.send(GOLD, message := encoded(icecube_alert()))
        until(lambda: message in daemon.inputs() and not daemon.problems(GOLD))
    assert len(daemon.told(f"{GOLD} is refused")) == len(daemon.told("uthorization")) == 1


@on_a_cluster
def test_tracks_that_are_refused_late_in_the_window_give_no_limit(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(kafka, "_LOOK_S", 0.3)
    with listening(tmp_path, source(broker, GW, "tracks"), dt_s=100) as daemon:
        broker.send("tracks", lines(*steady_stream(until_s=100)))
        broker.send(GW, alert())
        until(lambda: len(daemon.inputs()) == 2)
        broker.refuse("tracks")
        until(lambda: daemon.problems("tracks sample is not heard"))
        daemon.set_clock(600)
        final = daemon.notice(final=True)
    assert (final["coverage"]["complete"], final["e_iso_limit_erg"]) == (False, None)


@on_a_cluster
def test_all_on_icecubes_test_topic_is_a_test_even_when_read_again(broker, tmp_path):
    with listening(tmp_path, source(broker, GW, TESTS)) as daemon:
        broker.send(TESTS, encoded(icecube_alert()))
        until(lambda: daemon.store.db.value("SELECT state FROM inputs") == "read")
        origin = daemon.store.db.value("SELECT origin FROM inputs")
        daemon.store.inputs.add("kafka", origin, encoded(icecube_alert(id=["1_2"], ra=3)), T0)
        read_unprocessed_inputs(daemon.context)
        assert [row[0] for row in daemon.store.db.rows("SELECT scope FROM neutrinos")] == [
            "test"
        ] * 2


def test_gcns_other_topics_carry_no_sample_unless_the_settings_say_so():
    settings = settings_for(GW, JSON, TESTS, UNKNOWN, DEAD)
    assert (settings.active_samples, settings.sources_of(Sample.TRACKS)) == (("alerts",), [])
    assert settings_for(GW, TESTS).sources_of(Sample.ALERTS) == []
    assert settings_for(GW, UNKNOWN, samples=["tracks"]).sources_of(Sample.TRACKS) == ["kafka"]


@on_a_cluster
def test_doubtful_topics_are_named_at_the_start_and_by_check(broker, tmp_path):
    with listening(tmp_path, source(broker, DEAD, UNKNOWN, GOLD)) as daemon:
        assert [len(daemon.told(words)) for words in (DEAD, UNKNOWN, "Bronze")] == [1, 1, 1]
    broker.refuse(GOLD)
    findings = [f for f in run_checks(daemon.context.settings) if f.part == "source kafka"]
    assert [finding.status for finding in findings] == ["FAIL", "warn", "warn", "warn"]
    for finding, words in zip(findings, (GOLD, DEAD, UNKNOWN, "Bronze"), strict=True):
        assert words in finding.message


@on_a_cluster
@pytest.mark.stand_in_only
def test_an_idle_source_asks_as_little_as_a_stock_consumer(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(
        kafka, "_STATUS_EVERY_S", 3600
    )  # so a final or an outage must bring one about
    monkeypatch.setattr(kafka, "TIMEOUT_S", 2.0)
    gcn = broker.source(*map(broker.topic, topics := (GW, JSON, GOLD)))
    broker.send(GW, alert())
    with listening(tmp_path, gcn, dt_s=100) as daemon:
        with Cluster() as other, closing(other.reader(other.topic(GW))) as stock:
            stock.incremental_assign([TopicPartition(other.topic(t), 0, 0) for t in topics[1:]])
            until(daemon.inputs)
            daemon.wait_until_caught_up()
            for cluster in (other, broker):
                cluster.count_requests()
            until(lambda: other.requests()[FETCH] >= 15)
            assert broker.requests().total() < 2 * other.requests().total()
        daemon.set_clock(600)
        daemon.notice(final=True)
        broker.stop()
        until(lambda: not daemon.health().ready)


def test_no_token_is_fetched_before_a_source_is_used(tmp_path):
    with TokenServer(lifetime_s=600) as tokens:

        def opened(url=tokens.url, **options):
            source = {
                "kind": "kafka", "topics": ["t"], "bootstrap_servers": f"127.0.0.1:{free_port()}",
                "client_id": "id", "client_secret": "secret", "token_url": url, "options": options,
            }  # fmt: skip
            [settings] = Settings.model_validate({"sources": [source]}).sources
            return open_source(settings, tmp_path, "group", lambda _: None)

        first = opened()
        with pytest.raises(InputError, match=r"no\.such"):
            opened(**{"no.such": 1})
        with TokenServer(lifetime_s=600) as others:  # as long as a token takes to come
            used = opened(others.url)
            until(lambda: used.poll(0.05) or others.expiries)
            used.close()
        first.close()
    assert tokens.expiries == []
