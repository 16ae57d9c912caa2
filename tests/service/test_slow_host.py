"""The daemon copes with a host on which starting and drawing pictures take minutes."""

import socket
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed

import httpx
import pytest

from gwnu.service import systemd
from gwnu.service.status import downloads
from support.events import T0, alert, lines, neutrino, steady_stream
from support.in_process import InProcess

NEVER_COMPILES = """
import time
from gwnu.cli import main
from gwnu.io import search_loader
from gwnu.service import systemd
systemd._EXTEND_EVERY_S = 0.05
search_loader.warm_up = lambda *_: print("compiling", flush=True) or time.sleep(600)
main()
"""
PICTURE = "results/1/picture.png"


@pytest.fixture
def manager(monkeypatch):
    """systemd's end of the notification socket."""
    with (
        tempfile.TemporaryDirectory() as short_folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel,
    ):
        channel.bind(f"{short_folder}/notify")
        channel.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{short_folder}/notify")
        yield channel


def test_a_slow_start_asks_for_time_and_can_be_stopped(manager, tmp_path):
    command = [sys.executable, "-c", NEVER_COMPILES, "run"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as daemon:
        try:
            assert daemon.stdout.readline() == b"compiling\n"
            for _ in range(30):  # more than the socket holds, so some were sent while compiling
                assert manager.recv(999).startswith(b"EXTEND_TIMEOUT_USEC=300000000\n")
            daemon.terminate()
            assert daemon.wait(60) == 0
        finally:
            daemon.kill()


def test_a_start_that_hangs_is_not_extended_for_ever(monkeypatch):
    monkeypatch.setattr(systemd, "_EXTEND_EVERY_S", 0.01)
    monkeypatch.setattr(systemd, "_LONGEST_START_S", 0.1)
    before = set(threading.enumerate())
    with systemd.extending_start_timeout():
        for thread in set(threading.enumerate()) - before:
            thread.join(30)
            assert not thread.is_alive()


@pytest.fixture
def daemon(tmp_path, receiver):
    with InProcess(tmp_path, T0 + 600, sinks=[receiver.sink], status={"port": 0}) as running:
        running.drop(lines(*steady_stream(), neutrino()), alert())
        receiver.wait_for(1)
        yield running


def test_a_picture_that_takes_too_long_says_so(daemon, monkeypatch):
    monkeypatch.setattr(downloads, "_LONGEST_DRAWING_S", 0.01)
    response = httpx.get(daemon.url + PICTURE, timeout=60)
    assert (response.status_code, "too busy" in response.text) == (503, True)


def test_requests_for_a_slow_picture_leave_a_thread_for_the_health_check(daemon, monkeypatch):
    drawn = threading.Event()
    monkeypatch.setattr(downloads.Downloads, "_analysis", lambda *_: drawn.wait(120) and None)
    with ThreadPoolExecutor(12) as pool:
        requests = [pool.submit(httpx.get, daemon.url + PICTURE, timeout=60) for _ in range(12)]
        try:
            assert next(as_completed(requests)).result().status_code == 503
            assert httpx.get(daemon.url + "healthz", timeout=60).status_code == 200
        finally:
            drawn.set()
