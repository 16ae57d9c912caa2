"""A broker process that speaks Kafka's protocol and needs no Java: noida-db."""

import json
import socket
import subprocess
import time
from contextlib import closing
from importlib.resources import files
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from support.waiting import free_port, until

_LARGE = 4 * 2**20


class Broker:
    def __init__(self, folder: Path):
        self._folder, self._port = folder, free_port()
        self.address = f"127.0.0.1:{self._port}"
        self._config = {"bootstrap.servers": self.address, "log_level": 0}
        self._process = self._producer = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._producer = None
        if self._process:
            self._process.kill()
            self._process.wait()

    def start(self):
        binary = Path(str(files("noida_db") / "noida-db"))
        binary.chmod(0o755)
        options = [
            "--host",
            "127.0.0.1",
            "--kafka-port",
            str(self._port),
            "--data-dir",
            self._folder,
        ]
        self._process = subprocess.Popen(
            # It answers an empty fetch at once, so it and a consumer would eat a core.
            ["nice", "-n", "15", binary, "start", "--only", "kafka", *options],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        until(self._listens, "the broker")

    def stop(self):
        self._producer = None
        time.sleep(1.5)  # it writes to disk once a second
        self._process.terminate()
        self._process.wait()

    def topic(self, name, partitions=1):
        """Create a topic, and return its name."""
        topic = NewTopic(name, partitions, 1, config={"max.message.bytes": str(_LARGE)})
        admin = AdminClient(self._config)
        admin.create_topics([topic])[name].result()
        return name

    def delete(self, topic):
        self._producer = None
        admin = AdminClient(self._config)
        admin.delete_topics([topic])[topic].result()

    def send(self, topic, *messages, **options):
        self._producer = self._producer or self.producer({"linger.ms": 0})
        errors = []
        for message in messages:
            self._producer.produce(
                topic, message, on_delivery=lambda e, _: errors.append(e), **options
            )
            self._producer.flush(30)
        assert errors == [None] * len(messages)

    def producer(self, config):
        """Return a new producer with these further librdkafka properties."""
        return Producer({**self._config, "message.max.bytes": _LARGE, **config})

    def reader(self, topic, group="reader"):
        consumer = Consumer(
            {
                **self._config,
                "group.id": group,
                "enable.auto.commit": False,
                "enable.partition.eof": True,
            }
        )
        consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
        return consumer

    def notices(self, topic):
        """Return every JSON message in the topic's first partition."""
        consumer, notices = self.reader(topic), []
        while not (
            message := until(lambda: [m] if (m := consumer.poll(1)) is not None else None)[0]
        ).error():
            notices.append(json.loads(message.value()))
        consumer.close()
        return notices

    def committed(self, topic, group):
        """Return the group's committed offset, or None while its coordinator is not ready."""
        with closing(Consumer({**self._config, "group.id": group})) as consumer:
            try:
                [position] = consumer.committed([TopicPartition(topic, 0)], 10)
            except KafkaException:
                return None
        return position.offset

    def source(self, *topics, **more):
        """Return the settings of a source that reads these topics."""
        return {"kind": "kafka", "bootstrap_servers": self.address, "topics": topics, **more}

    def sink(self, topic, **more):
        """Return the settings of a sink that writes to this topic."""
        return {"kind": "kafka", "bootstrap_servers": self.address, "topic": topic, **more}

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0
