"""Waiting for a condition. The limits are generous: they end a hang, and measure nothing."""

import os
import socket
import time

_LIMIT_S = float(os.environ.get("GWNU_TEST_WAIT_S", 90))


def until(condition, what="the condition", timeout_s=_LIMIT_S):
    """Return the condition's first true value, or fail after `timeout_s`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, (
            f"gave up waiting for {what() if callable(what) else what}"
        )
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
