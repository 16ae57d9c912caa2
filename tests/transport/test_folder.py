"""Files that cannot be removed from a source folder, or that are never finished."""

import ctypes
import os
import struct
import sys

import pytest

from gwnu.service.workers.source import SourceWorker
from gwnu.transport import folder
from support.codes import codes
from support.events import alert, lines, neutrino, steady_stream
from support.stopped_clock import stopped_clock_daemon
from support.waiting import until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs capabilities and leases")


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    """Yield a source folder whose permissions apply to the source's thread, even for root.

    The thread drops its Linux capabilities, which leaves other threads as they are.
    """
    run = SourceWorker.run

    def without_capabilities(worker):
        # The header names version 3 of the capabilities interface, and the calling thread.
        header = ctypes.create_string_buffer(struct.pack("Ii", 0x20080522, 0))
        assert ctypes.CDLL(None).capset(header, bytes(24)) == 0
        run(worker)

    monkeypatch.setattr(SourceWorker, "run", without_capabilities)
    path = tmp_path / "inbox"
    path.mkdir()
    yield path
    path.chmod(0o700)


@pytest.mark.slow
def test_stuck_files_are_reported_once_and_delay_nothing(inbox, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_RETRY_STUCK_AFTER_S", 0.2)
    (inbox / "gw-file").write_bytes(alert())
    (inbox / "locked-file").write_bytes(lines(*steady_stream(), neutrino()))
    (inbox / "locked-file").chmod(0)
    (inbox / "loop-file").symlink_to("loop-file")
    inbox.chmod(0o500)
    with stopped_clock_daemon(tmp_path) as daemon:
        assert daemon.notice(final=True)["n_events_coincident"] == 0
        names = ("gw-file", "locked-file", "loop-file")
        until(lambda: all(map(daemon.warnings_with, names)))
        problems = [daemon.problems(name)[0] for name in names]
        assert codes(problems) == ["file-not-removable", "file-not-movable", "file-not-movable"]
        assert (daemon.health().sources[0].backlog, daemon.health().sources[0].received) == (0, 1)
        assert [len(daemon.warnings_with(name)) for name in names] == [1, 1, 1]
        (inbox / "locked-file").chmod(0o600)
        daemon.notice(n_events_coincident=1)
        inbox.chmod(0o700)
        until(lambda: not os.listdir(inbox) and not daemon.problems("-file"))  # noqa: PTH208
    assert [path.name[-9:] for path in (tmp_path / "refused").iterdir()] == ["loop-file"]


def test_a_file_that_is_held_open_is_reported(inbox, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_REPORT_UNFINISHED_AFTER_S", 0.3)
    with stopped_clock_daemon(tmp_path) as daemon:
        with (inbox / "slow.jsonl").open("wb", buffering=0) as file:
            data = lines(neutrino())
            file.write(data)
            until(lambda: daemon.warnings_with("slow.jsonl"))
            assert codes(daemon.problems("slow.jsonl")) == ["file-unfinished"]
            assert not daemon.health().ready
        until(lambda: daemon.health().ready and daemon.inputs() == [data])
    assert len(daemon.warnings_with("slow.jsonl")) == 1


def test_the_work_for_each_file_does_not_grow_with_the_backlog(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_SETTLE_S", 0)
    monkeypatch.setattr(folder, "_SETTLE_WITHOUT_LEASE_S", 0)
    for number in range(600):
        (tmp_path / str(number)).write_text("x")
    looked_at = []
    signature = folder._signature
    monkeypatch.setattr(
        folder, "_signature", lambda path: looked_at.append(path) or signature(path)
    )
    reader = folder.FolderReader(tmp_path, tmp_path / "refused")
    for left in range(599, 99, -1):
        reader.acknowledge(reader.poll(0))
        assert reader.fetch_status().backlog == left
    assert len(looked_at) < 4 * 600
