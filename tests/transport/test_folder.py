"""Files that will not leave a folder, or are never finished."""

import ctypes
import os
import struct
import sys

import pytest

from gwnu.service.workers.source import SourceWorker
from gwnu.transport import folder
from support.events import alert, lines, neutrino, steady_stream
from support.listening import listening
from support.waiting import until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs capabilities and leases")


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    """Permissions bind the source's thread even for root: capabilities are each thread's own."""
    run = SourceWorker.run

    def without_capabilities(intake):
        header = ctypes.create_string_buffer(struct.pack("Ii", 0x20080522, 0))  # version 3, itself
        assert ctypes.CDLL(None).capset(header, bytes(24)) == 0
        run(intake)

    monkeypatch.setattr(SourceWorker, "run", without_capabilities)
    (path := tmp_path / "inbox").mkdir()
    yield path
    path.chmod(0o700)


def test_files_that_cannot_leave_are_named_once_and_hold_nothing_back(inbox, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_RETRY_S", 0.2)
    (inbox / "gw-file").write_bytes(alert())
    (inbox / "locked-file").write_bytes(lines(*steady_stream(), neutrino()))
    (inbox / "locked-file").chmod(0)
    (inbox / "loop-file").symlink_to("loop-file")
    inbox.chmod(0o500)
    with listening(tmp_path) as daemon:
        assert daemon.notice(final=True)["n_events_coincident"] == 0
        names = ("gw-file was read", "locked-file cannot be read", "loop-file cannot be read")
        until(lambda: all(map(daemon.told, names)))
        assert (daemon.health().sources[0].backlog, daemon.health().sources[0].received) == (0, 1)
        assert [len(daemon.told(name.split()[0])) for name in names] == [1, 1, 1]
        (inbox / "locked-file").chmod(0o600)
        daemon.notice(n_events_coincident=1)
        inbox.chmod(0o700)
        until(lambda: not os.listdir(inbox) and not daemon.problems("-file"))  # noqa: PTH208
    assert [path.name[-9:] for path in (tmp_path / "refused").iterdir()] == ["loop-file"]


def test_a_file_that_is_held_open_is_named(inbox, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_HELD_S", 0.3)
    with listening(tmp_path) as daemon:
        with (inbox / "slow.jsonl").open("wb", buffering=0) as file:
            file.write(data := lines(neutrino()))
            until(lambda: daemon.told("slow.jsonl"))
            assert daemon.problems("slow.jsonl")
            assert not daemon.health().ready
        until(lambda: daemon.health().ready and daemon.inputs() == [data])
    assert len(daemon.told("slow.jsonl")) == 1
