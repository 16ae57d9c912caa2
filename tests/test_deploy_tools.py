"""The parts of `make test-deploy` that need no virtual machine."""

import os
import tomllib

from support import debian, guest_disk


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    missing = debian.what_is_missing()
    assert "apt-get install qemu-system-x86 debootstrap buildah" in missing
    assert "root" in missing


def test_the_guest_talks_to_loopback_only():
    settings = tomllib.loads(guest_disk.loopback_settings())
    [source] = settings["sources"]
    assert source["bootstrap_servers"].startswith("127.0.0.1:")
    assert source["token_url"].startswith("http://127.0.0.1:")
    assert "gracedb" not in settings
