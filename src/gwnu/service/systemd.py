"""Reports the daemon's state to systemd, and reads the configuration of its unit."""

import contextlib
import os
import re
import shlex
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path

UNIT = "gwnu.service"

# How often to ask systemd for more time to start, and how much to ask for.
_EXTEND_EVERY_S = 5.0
_EXTEND_BY_S = 300
_LONGEST_START_S = 3600.0  # when to stop asking, so that a start that hangs still times out


def notify(state: str) -> None:
    """Send `state` to systemd's notification socket, if there is one."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, contextlib.suppress(OSError):
        channel.setblocking(False)
        if address.startswith("@"):  # a socket in Linux's abstract namespace
            address = "\0" + address[1:]
        channel.sendto(state.encode(), address)


@contextlib.contextmanager
def extending_start_timeout() -> Iterator[None]:
    """Keep asking systemd for more time to start while the block runs, for at most an hour.

    Leave the block before sending READY=1: after that, the same message delays the watchdog.
    """
    done = threading.Event()
    deadline = time.monotonic() + _LONGEST_START_S

    def extend() -> None:
        while not done.wait(_EXTEND_EVERY_S) and time.monotonic() < deadline:
            notify(f"EXTEND_TIMEOUT_USEC={_EXTEND_BY_S * 10**6}\nSTATUS=preparing kernels")

    thread = threading.Thread(target=extend, name="start timeout", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def unit_environment(config: Path) -> tuple[dict[str, str], Path] | None:
    """Return the variables and working folder of the installed unit, if it runs with `config`.

    Return None if there is no systemd, no such unit, or it runs with another file.
    """
    properties = _unit_properties()
    folder = Path(dict(properties).get("WorkingDirectory", "").lstrip("!") or "/")
    config_option = re.search(r" --config[ =](.+?) ;", dict(properties).get("ExecStart", ""))
    if not config_option or os.path.realpath(folder / config_option[1]) != os.path.realpath(config):
        return None
    assignments = shlex.split(dict(properties).get("Environment", ""))
    for name, value in properties:
        if name == "EnvironmentFiles":  # systemd lets these files override Environment=
            assignments += _read_assignments(Path(value.rpartition(" (")[0]))
    pairs = (assignment.partition("=") for assignment in assignments)
    return {name.strip(): value.strip().strip("\"'") for name, _, value in pairs}, folder


def _unit_properties() -> list[tuple[str, str]]:
    """Return the unit's (name, value) pairs from `systemctl show`, or none if that fails."""
    property_option = "--property=ExecStart,WorkingDirectory,Environment,EnvironmentFiles"
    try:
        process = subprocess.run(
            ["systemctl", "show", property_option, UNIT],
            capture_output=True,
            timeout=30,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return []
    lines = (line.partition("=") for line in os.fsdecode(process.stdout).splitlines())
    return [(name, value) for name, _, value in lines]


def _read_assignments(path: Path) -> list[str]:
    """Return all lines of an environment file, comments included, or none if it is unreadable."""
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:  # the file may be optional, or readable only by root
        return []
