"""How soon the daemon reads again after each fault of Apache Kafka."""

import itertools
import time
from pathlib import Path

from benchmarks.common import SCRATCH, target_status
from support.apache_kafka import ApacheKafka
from support.command import Running
from support.events import alert
from support.kafka_logins import CLIENT_ID, SigningTokenServer
from support.pages import table
from support.waiting import until

GW = "igwn.gwalert"
TARGET_S = 10
OUTAGES_S = (17, 23, 31)  # long enough for every back-off to peak, and out of step with them
_TOKEN_LIFETIME_S = 10


def _restart(cluster, _tokens, outage_s):
    cluster.stop()
    time.sleep(outage_s)
    for node in cluster.nodes.values():
        node.start()


def _kill_leader(cluster, _tokens, _outage_s):
    cluster.leader(GW).kill()


def _remake_topic(cluster, _tokens, outage_s):
    cluster.delete(GW)
    time.sleep(outage_s)
    cluster.topic(GW)


def _stop_token_server(_cluster, tokens, outage_s):
    tokens.down = True
    time.sleep(outage_s)
    tokens.down = False


_FAULTS = {
    "all three brokers are killed and started again": _restart,
    "the leader is killed, and another broker takes over": _kill_leader,
    "the topic is deleted and made again": _remake_topic,
    "the token server is down until the tokens have expired": _stop_token_server,
}


def _delay_s(cluster, daemon, superevent):
    """Return the seconds from a broker's taking an alert until the daemon has it.

    The producer retries every 0.1 s, so a broker takes the alert as soon as it is back.
    """
    producer = cluster.producer(
        {"retry.backoff.max.ms": 100, "topic.metadata.refresh.interval.ms": 100}
    )
    producer.produce(GW, alert(name=superevent))
    assert producer.flush(120) == 0
    started = time.perf_counter()
    daemon.wait_for_log("alert", superevent=superevent)
    return time.perf_counter() - started


def run():
    names, rows = (f"S{number:06}a" for number in itertools.count()), []
    with (
        ApacheKafka(Path(SCRATCH.name, "recovery-kafka"), nodes=3) as cluster,
        SigningTokenServer(cluster.keys, _TOKEN_LIFETIME_S) as tokens,
    ):
        cluster.grant(CLIENT_ID, cluster.topic(GW))
        cluster.grant_groups(CLIENT_ID)
        source = cluster.source(GW, **cluster.gcn_login(tokens))
        with Running(Path(SCRATCH.name, "recovery"), sources=[source]) as daemon:
            for fault, cause in _FAULTS.items():
                delays_s = []
                for outage_s in OUTAGES_S:
                    until(lambda: daemon.get("readyz").status_code == 200)
                    cause(cluster, tokens, outage_s)
                    delays_s.append(_delay_s(cluster, daemon, next(names)))
                    cluster.start()
                target = f"{TARGET_S} s, {target_status(max(delays_s) <= TARGET_S)}"
                rows.append([fault, ", ".join(f"{each:.1f}" for each in delays_s), target])
    return table(["fault", "reading again after, s", "target"], rows)
