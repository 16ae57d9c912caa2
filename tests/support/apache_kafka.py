"""A cluster of Apache Kafka on loopback, with TLS, logins and access rules."""

from contextlib import closing, contextmanager

from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from support.broker import Broker
from support.kafka_logins import CLIENT_ID, CLIENT_SECRET, SCRAM_PASSWORD, SCRAM_USER, Keys
from support.kafka_node import ADMIN_PASSWORD, ADMIN_USER, JARS, Node
from support.waiting import until

ANONYMOUS = "ANONYMOUS"  # Kafka's name for whoever connects without logging in
_ALLOW, _DENY = AclPermissionType.ALLOW, AclPermissionType.DENY


class ApacheKafka(Broker):
    """`source` and `sink` use a port without logins, where everything is allowed.

    `gcn_login` and `scimma_source` use secured ports, where topics have to be granted.
    """

    def __init__(self, folder, nodes=1):
        assert any(JARS.glob("kafka_*.jar")), f"{JARS} has no Kafka; run `make test-kafka`"
        self.keys = Keys(folder / "keys")
        self.nodes = {n: Node(n, folder / f"node-{n}", self.keys) for n in range(1, nodes + 1)}
        self.address = self._addresses("OPEN")
        self._config = {
            "bootstrap.servers": self._addresses("ADMIN"),
            "security.protocol": "sasl_plaintext",
            "sasl.mechanisms": "PLAIN",
            "sasl.username": ADMIN_USER,
            "sasl.password": ADMIN_PASSWORD,
            "reconnect.backoff.max.ms": 200,
            "log_level": 0,
        }
        self._producer = None

    def __enter__(self):
        nodes = self.nodes.values()
        for node, process in [(node, node.format(nodes)) for node in nodes]:
            assert process.wait() == 0, node.log_text
        try:
            self.reset()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._producer = None
        for node in self.nodes.values():
            node.kill()

    def start(self):
        """Start the nodes that are down, and wait until every partition has a leader."""
        for node in self.nodes.values():
            node.start()
        for node in self.nodes.values():
            node.wait_until_listening()
        until(self._is_healthy, "every partition to have its leader and replicas")

    def stop(self):
        self._producer = None
        if len(self.nodes) == 1:  # a cluster that loses its quorum cannot shut down in good order
            self.nodes[1].shut_down()
        self.__exit__()

    def reset(self):
        """Leave no topic or access rule of the last test, since a new cluster takes seconds."""
        self.start()
        for topic in self._metadata().topics:
            if not topic.startswith("__"):
                self.delete(topic)
        self._delete_rules(None, None, AclPermissionType.ANY)
        for kind in (ResourceType.TOPIC, ResourceType.GROUP):
            self._add_rule(kind, "*", ANONYMOUS, AclOperation.ALL, _ALLOW)

    # Topics

    def topic(self, name, partitions=1, leader=None, **config):
        """Create a topic with a replica on every node. `retention_ms` sets retention.ms.

        Give a topic with its own configuration a name that no other test uses. A restarted broker
        has been seen to apply a deleted topic's configuration to a new one of the same name.
        """
        numbers = sorted(self.nodes, key=lambda number: number != leader)
        replicas = [
            numbers[p % len(numbers) :] + numbers[: p % len(numbers)] for p in range(partitions)
        ]
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        with self._admin() as admin:
            new = NewTopic(name, partitions, replica_assignment=replicas, config=config)
            admin.create_topics([new])[name].result()
        until(lambda: name in self._metadata().topics and self._is_healthy(), name)
        return name

    def delete(self, topic):
        super().delete(topic)
        until(lambda: topic not in self._metadata().topics, f"{topic} to be deleted")

    def configure(self, topic, key, value):
        entry = ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=[entry])
        with self._admin() as admin:
            admin.incremental_alter_configs([resource])[resource].result()

    def expire(self, topic, before):
        """Remove the messages of the first partition that lie before this offset."""
        position = TopicPartition(topic, 0, before)
        with self._admin() as admin:
            for request in admin.delete_records([position]).values():
                request.result()

    def first_offset(self, topic):
        with closing(Consumer({**self._config, "group.id": "offsets"})) as consumer:
            return consumer.get_watermark_offsets(TopicPartition(topic, 0), 30)[0]

    def leader(self, topic):
        """Return the node that leads the topic's first partition."""
        return self.nodes[self._metadata().topics[topic].partitions[0].leader]

    def coordinator(self):
        """Return the node that coordinates every consumer group."""
        # The first request of a group creates the offsets topic.
        until(lambda: self.committed("any", "any") is not None, "a coordinator")
        return self.leader("__consumer_offsets")

    # Logins and access rules

    def gcn_login(self, tokens):
        """Return the settings with which a source or sink logs in as it does to GCN."""
        trusted = str(self.keys.certificate)
        return {
            "bootstrap_servers": self._addresses("GCN"),
            "client_id": CLIENT_ID,
            "client_secret": CLIENT_SECRET,
            "token_url": tokens.url,
            "options": {"ssl.ca.location": trusted, "https.ca.location": trusted},
        }

    def scimma_source(self):
        return {
            "kind": "scimma",
            "bootstrap_servers": self._addresses("SCIMMA"),
            "username": SCRAM_USER,
            "password": SCRAM_PASSWORD,
            "options": {"ssl.ca.location": str(self.keys.certificate)},
        }

    def grant(self, user, *topics, operation=AclOperation.READ):
        """Let a user read topics, which includes describing them."""
        for topic in topics:
            self._add_rule(ResourceType.TOPIC, topic, user, operation, _ALLOW)

    def grant_groups(self, user, prefix=None):
        """Let a user commit to any consumer group, or to those whose names have this prefix."""
        pattern = ResourcePatternType.PREFIXED if prefix else ResourcePatternType.LITERAL
        self._add_rule(ResourceType.GROUP, prefix or "*", user, AclOperation.READ, _ALLOW, pattern)

    def refuse(self, topic, refused=True):
        """Deny the anonymous user everything on a topic, or take that back."""
        if refused:
            self._add_rule(ResourceType.TOPIC, topic, ANONYMOUS, AclOperation.ALL, _DENY)
        else:
            self._delete_rules(topic, f"User:{ANONYMOUS}", _DENY)

    def refuse_fetches(self, topic, count):
        """Let the anonymous user describe a topic but not read it. `refuse` takes that back."""
        self._add_rule(ResourceType.TOPIC, topic, ANONYMOUS, AclOperation.READ, _DENY)

    def _add_rule(
        self, kind, name, user, operation, permission, pattern=ResourcePatternType.LITERAL
    ):
        rule = AclBinding(kind, name, pattern, f"User:{user}", "*", operation, permission)
        query = AclBindingFilter(kind, name, pattern, f"User:{user}", "*", operation, permission)
        with self._admin() as admin:
            admin.create_acls([rule])[rule].result()
            until(lambda: admin.describe_acls(query).result(), "the access rule")

    def _delete_rules(self, name, principal, permission):
        query = AclBindingFilter(
            ResourceType.ANY, name, ResourcePatternType.ANY, principal, None, AclOperation.ANY,
            permission,
        )  # fmt: skip
        with self._admin() as admin:
            admin.delete_acls([query])[query].result()
            until(lambda: not admin.describe_acls(query).result(), "the access rules to go")

    def _addresses(self, listener):
        return ",".join(node.address(listener) for node in self.nodes.values())

    @contextmanager
    def _admin(self):
        yield AdminClient(self._config)  # its requests fail once nothing refers to it

    def _metadata(self):
        with self._admin() as admin:
            return admin.list_topics(timeout=30)

    def _is_healthy(self):
        try:
            metadata = self._metadata()
        except KafkaException:
            return False
        partitions = [p for topic in metadata.topics.values() for p in topic.partitions.values()]
        return len(metadata.brokers) == len(self.nodes) and all(
            partition.leader > 0 and len(partition.isrs) == len(partition.replicas)
            for partition in partitions
        )
