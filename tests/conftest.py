"""Every test gets a cache of the checkout's own, no settings from outside, and loopback only."""

import gc
import ipaddress
import os
import socket

import pytest
from hypothesis import HealthCheck, settings

from support.data import ROOT

pytest_plugins = ["support.broker_fixtures"]

for name in [name for name in os.environ if name.startswith("GWNU_")]:
    if not name.startswith(("GWNU_TEST_", "GWNU_REQUIRE_")):
        del os.environ[name]
os.environ["GWNU_CACHE_DIR"] = str(ROOT / "build" / "cache")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin in every process
os.environ["no_proxy"] = "*"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the command is started some hundred times

gc.set_threshold(50_000)  # as the command does; at the usual 700, collections slow the imports

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_sessionstart(session):
    """Compile once, before the workers and the daemons that tests start."""
    if not hasattr(session.config, "workerinput"):
        from gwnu.io.search_loader import warm_up
        from support.events import default_search

        warm_up(default_search())


def pytest_collection_finish():
    """Keep the garbage collector from scanning every imported library again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        assert host == "localhost" or ipaddress.ip_address(host).is_loopback, host
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def receiver():
    from support.receiver import Receiver

    with Receiver() as running:
        yield running
