"""The brokers that tests use. With `--apache-kafka`, the same tests run on Apache Kafka."""

from contextlib import ExitStack, contextmanager

import pytest

from support.broker import Broker
from support.cluster import Cluster

_BROKER_FIXTURES = {"broker", "second_broker", "three_brokers"}


def pytest_addoption(parser):
    parser.addoption(
        "--apache-kafka",
        action="store_true",
        help="run only the tests that use a broker, on Apache Kafka; see `make test-kafka`",
    )


@pytest.hookimpl(trylast=True)  # after -m has taken out the long tests
def pytest_collection_modifyitems(config, items):
    if config.getoption("apache_kafka"):
        # A test that is repeated for each stand-in has to run only once.
        distinct = {_identity(item): item for item in items if _suits_apache_kafka(item)}
        chosen = list(distinct.values())
    else:
        chosen = [item for item in items if not item.get_closest_marker("apache_kafka")]
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = chosen


def _suits_apache_kafka(item):
    uses_broker = _BROKER_FIXTURES.intersection(item.fixturenames)
    return uses_broker and not item.get_closest_marker("stand_in_only")


def _identity(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    other_parameters = {name: value for name, value in parameters.items() if name != "broker"}
    return item.path, item.originalname, repr(other_parameters)


@pytest.fixture(scope="session")
def _apache_kafka(tmp_path_factory):
    """A function that returns a clean cluster by name. Each starts once, and tests share it."""
    from support.apache_kafka import ApacheKafka

    clusters = {}
    with ExitStack() as stack:

        def clean_cluster(name):
            if name in clusters:
                clusters[name].reset()
            else:
                clusters[name] = stack.enter_context(ApacheKafka(tmp_path_factory.mktemp(name)))
            return clusters[name]

        yield clean_cluster


@contextmanager
def _broker_for(request, name):
    callspec = getattr(request.node, "callspec", None)
    if request.config.getoption("apache_kafka"):
        yield request.getfixturevalue("_apache_kafka")(name)
    elif callspec and callspec.params.get("broker") == "cluster":
        with Cluster() as cluster:
            yield cluster
    else:
        with Broker(request.getfixturevalue("tmp_path") / name) as process:
            yield process


@pytest.fixture
def broker(request):
    """A noida-db process, or librdkafka's mock cluster where the parameter is "cluster"."""
    with _broker_for(request, "broker") as running:
        yield running


@pytest.fixture
def second_broker(request):
    """An independent broker of the same kind as `broker`."""
    with _broker_for(request, "second-broker") as running:
        yield running


@pytest.fixture
def three_brokers(tmp_path):
    """A new cluster of three Apache Kafka nodes."""
    from support.apache_kafka import ApacheKafka

    with ApacheKafka(tmp_path / "cluster", nodes=3) as cluster:
        yield cluster
