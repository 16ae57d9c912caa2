"""Fixtures of `make test-deploy`."""

import os

import pytest

from support import debian, guest_disk


@pytest.fixture(scope="session")
def disk():
    if missing := debian.what_is_missing():
        pytest.fail(f"make test-deploy needs {missing}", pytrace=False)
    return guest_disk.disk()


@pytest.fixture(scope="session")
def cold():
    """Whether to do the whole work of a new host: compile kernels, run every trial, and draw."""
    return bool(os.environ.get("GWNU_TEST_COLD"))
