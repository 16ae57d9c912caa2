"""One Apache Kafka server in KRaft mode, as a Java process on loopback."""

import itertools
import os
import socket
import subprocess
from contextlib import suppress

from support.data import ROOT
from support.kafka_logins import AUDIENCE, ISSUER, SCRAM_PASSWORD, SCRAM_USER
from support.waiting import until

JARS = ROOT / "build" / "kafka"  # the Makefile fetches them
ADMIN_USER, ADMIN_PASSWORD = "admin", "admin-password"

# The security protocol of each listener. Access rules apply to all users but the administrator.
_LISTENERS = {
    "OPEN": "PLAINTEXT",
    "GCN": "SASL_SSL",
    "SCIMMA": "SASL_SSL",
    "ADMIN": "SASL_PLAINTEXT",
    "CONTROLLER": "SASL_PLAINTEXT",
}
# Below the ephemeral ports. Each test process starts elsewhere, so that they do not collide.
_PORTS = itertools.count(10_000 + 200 * (os.getpid() % 100))
_CLUSTER_ID = "Z3dudS10ZXN0cy1rYWZrYQ"
_SECURITY = "org.apache.kafka.common.security"
_ADMIN_LOGIN = (
    f'{_SECURITY}.plain.PlainLoginModule required username="{ADMIN_USER}" '
    f'password="{ADMIN_PASSWORD}" user_{ADMIN_USER}="{ADMIN_PASSWORD}";'
)


class Node:
    """A server that is both a broker and a controller."""

    def __init__(self, number, folder, keys):
        self.number, self._folder, self._keys = number, folder, keys
        self._ports = {listener: _unused_port() for listener in _LISTENERS}
        self._properties = folder / "server.properties"
        self._process = None

    def address(self, listener):
        return f"127.0.0.1:{self._ports[listener]}"

    @property
    def is_running(self):
        return self._process is not None and self._process.poll() is None

    def format(self, cluster):
        """Write the configuration and start formatting the disk. Returns that process."""
        self._folder.mkdir(parents=True)
        settings = self._cluster_settings(cluster) | self._security_settings()
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        scram = f"SCRAM-SHA-512=[name={SCRAM_USER},password={SCRAM_PASSWORD}]"
        return self._java(
            "kafka.tools.StorageTool", "format", "--cluster-id", _CLUSTER_ID,
            "--config", self._properties, "--add-scram", scram,
        )  # fmt: skip

    def start(self):
        if not self.is_running:
            self._process = self._java("kafka.Kafka", self._properties)

    def wait_until_listening(self):
        def listens():
            assert self.is_running, self.log_text[-4000:]
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self._ports["OPEN"])) == 0

        until(listens, lambda: f"Kafka node {self.number}: {self.log_text[-4000:]}")

    def kill(self):
        if self.is_running:
            self._process.kill()
            self._process.wait()

    def shut_down(self):
        """Stop in good order, as at an upgrade."""
        if self.is_running:
            self._process.terminate()
            self._process.wait(60)

    @property
    def log_text(self):
        return (self._folder / "log").read_text()

    def _java(self, *arguments):
        options = [
            "-Xmx512m",
            "-XX:+UseSerialGC",
            "-XX:TieredStopAtLevel=1",  # halves the processor time of a start
            "-Djava.net.preferIPv4Stack=true",
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self._keys.jwks.as_uri()}",
        ]
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(
                ["java", *options, "-cp", f"{JARS}{os.sep}*", *arguments], stdout=log, stderr=log
            )

    def _cluster_settings(self, cluster):
        return {
            "process.roles": "broker,controller",
            "node.id": self.number,
            "log.dirs": self._folder / "data",
            "controller.quorum.voters": ",".join(
                f"{node.number}@{node.address('CONTROLLER')}" for node in cluster
            ),
            "listeners": ",".join(f"{name}://{self.address(name)}" for name in _LISTENERS),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "ADMIN",
            "auto.create.topics.enable": "false",
            "message.max.bytes": 4 * 2**20,
            # One copy, so that a group has no coordinator for as long as its node is down.
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            # The rest only make the tests quicker and smaller.
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
            "log.initial.task.delay.ms": 500,
            "log.retention.check.interval.ms": 500,
            "log.cleaner.backoff.ms": 500,
            "log.cleaner.dedupe.buffer.size": 4 * 2**20,
            "num.network.threads": 1,
            "num.io.threads": 4,
        }

    def _security_settings(self):
        gcn, scimma = "listener.name.gcn", "listener.name.scimma"
        return {
            "listener.security.protocol.map": ",".join(map(":".join, _LISTENERS.items())),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:{ADMIN_USER}",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self._keys.key_and_certificate,
            "sasl.enabled.mechanisms": "PLAIN",
            "sasl.mechanism.inter.broker.protocol": "PLAIN",
            "sasl.mechanism.controller.protocol": "PLAIN",
            "listener.name.admin.plain.sasl.jaas.config": _ADMIN_LOGIN,
            "listener.name.controller.plain.sasl.jaas.config": _ADMIN_LOGIN,
            f"{scimma}.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            f"{scimma}.scram-sha-512.sasl.jaas.config": (
                f"{_SECURITY}.scram.ScramLoginModule required;"
            ),
            f"{gcn}.sasl.enabled.mechanisms": "OAUTHBEARER",
            f"{gcn}.oauthbearer.sasl.jaas.config": (
                f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule required;"
            ),
            f"{gcn}.oauthbearer.sasl.server.callback.handler.class": (
                f"{_SECURITY}.oauthbearer.OAuthBearerValidatorCallbackHandler"
            ),
            # Without this, a connection would outlive the token that it logged in with.
            f"{gcn}.oauthbearer.connections.max.reauth.ms": 3_600_000,
            "sasl.oauthbearer.jwks.endpoint.url": self._keys.jwks.as_uri(),
            "sasl.oauthbearer.expected.audience": AUDIENCE,
            "sasl.oauthbearer.expected.issuer": ISSUER,
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }


def _unused_port():
    """Return a port that no client is given by chance while its node is down."""
    while True:
        port = next(_PORTS)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
