"""librdkafka's own mock cluster, with three nodes. Its controls are only in the C library."""

import ctypes
import os
from collections import Counter

import pytest
from confluent_kafka import KafkaError, cimpl, libversion

from support.broker import Broker

on_a_cluster = pytest.mark.parametrize("broker", ["cluster"], indirect=True)
# The process answers an empty fetch at once, so that a consumer on it takes a core.
on_both_brokers = pytest.mark.parametrize(
    "broker", ["cluster", pytest.param("process", marks=pytest.mark.long)], indirect=True
)

FETCH = 1  # the number of that request in Kafka's protocol
_LIBRARY = ctypes.CDLL(cimpl.__file__)  # which brings the librdkafka that it was linked with
_EVERY_NODE = -1


def _call(name, *arguments, gives=ctypes.c_int):
    if not hasattr(_LIBRARY, f"rd_kafka_{name}") and not os.environ.get("GWNU_REQUIRE_ALL"):
        pytest.skip(f"librdkafka {libversion()[0]} is too old to have rd_kafka_{name}")
    function = _LIBRARY[f"rd_kafka_{name}"]
    function.restype = gives
    result = function(*(a.encode() if isinstance(a, str) else a for a in arguments))
    return ctypes.c_void_p(result) if gives is ctypes.c_void_p else result


class Cluster(Broker):
    """A mock cluster. It has no logins, and keeps only the last 5 MB of a partition."""

    def __init__(self):
        error_buffer = ctypes.create_string_buffer(512), ctypes.c_size_t(512)
        config = _call("conf_new", gives=ctypes.c_void_p)
        for key, value in {"test.mock.num.brokers": "3", "log_level": "0"}.items():
            assert _call("conf_set", config, key, value, *error_buffer) == 0
        self._owner = _call("new", 0, config, *error_buffer, gives=ctypes.c_void_p)
        self._mock = _call("handle_mock_cluster", self._owner, gives=ctypes.c_void_p)
        self.address = _call("mock_cluster_bootstraps", self._mock, gives=ctypes.c_char_p).decode()
        self._config = {"bootstrap.servers": self.address, "log_level": 0}
        self._producer, self._partitions = None, 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._producer = None
        _call("destroy", self._owner, gives=None)

    def start(self):
        self._do("broker_set_up", _EVERY_NODE)

    def stop(self):
        self._producer = None
        self._do("broker_set_down", _EVERY_NODE)

    def topic(self, name, partitions=1):
        self._do("topic_create", name, partitions, 3)
        for partition in range(partitions):  # each on the next node
            self._do("partition_set_leader", name, partition, 1 + self._partitions % 3)
            self._partitions += 1
        return name

    def delete(self, topic):
        self._producer = None
        self._do("topic_delete", topic)

    def expire(self, topic, before):
        """Remove the messages before this offset, as retention does."""
        self._do("partition_delete_records", topic, 0, ctypes.c_int64(before))

    def refuse(self, topic, refused=True):
        """Refuse a topic in the metadata, as for a client that may not describe it."""
        code = KafkaError.TOPIC_AUTHORIZATION_FAILED * refused
        _call("mock_topic_set_error", self._mock, topic, code, gives=None)

    def refuse_fetches(self, topic, count):
        """Refuse the next fetches, as for a client that may describe the topic but not read it."""
        codes = [KafkaError.TOPIC_AUTHORIZATION_FAILED] * count
        key = ctypes.c_int16(FETCH)
        self._do("partition_push_request_errors", topic, 0, key, ctypes.c_size_t(count), *codes)

    def lose_coordinator(self, group):
        """Put the group's coordinator on the third node, and take that node down."""
        self._do("coordinator_set", "group", group, 3)
        self._do("broker_set_down", 3)

    def count_requests(self):
        _call("mock_start_request_tracking", self._mock, gives=None)

    def requests(self):
        """Return the number of requests of each kind since `count_requests`."""
        count = ctypes.c_size_t()
        array = ctypes.POINTER(ctypes.c_void_p)
        requests = _call("mock_get_requests", self._mock, ctypes.byref(count), gives=array)
        kinds = Counter(
            _call("mock_request_api_key", ctypes.c_void_p(requests[i]), gives=ctypes.c_int16)
            for i in range(count.value)
        )
        _call("mock_request_destroy_array", requests, count, gives=None)
        return kinds

    def _do(self, name, *arguments):
        assert _call(f"mock_{name}", self._mock, *arguments) == 0
