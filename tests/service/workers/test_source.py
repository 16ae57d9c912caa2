"""When a source counts as caught up, which releases the results that wait for it."""

import threading

from gwnu.disk import write_atomically
from gwnu.transport.folder import FolderReader
from support.events import alert, lines, steady_stream, stray
from support.stopped_clock import stopped_clock_daemon


def test_a_result_does_not_wait_for_a_slow_status_once_the_backlog_is_read(tmp_path, monkeypatch):
    """A Kafka broker answers a request for its end offsets only after the open long poll."""
    fetch_status, backlogs, broker_answers = FolderReader.fetch_status, [], threading.Event()

    def slow_after_a_backlog(reader):
        if any(backlogs) and reader.seems_drained():
            broker_answers.wait()
        status = fetch_status(reader)
        backlogs.append(status.backlog)
        return status

    monkeypatch.setattr(FolderReader, "fetch_status", slow_after_a_backlog)
    for number, data in enumerate([lines(*steady_stream(until_s=600)), alert(), lines(stray())]):
        write_atomically(tmp_path / "inbox" / f"{number}.json", data)
    with stopped_clock_daemon(tmp_path, dt_s=3000) as daemon:
        try:
            notice = daemon.notice()
        finally:
            broker_answers.set()
        assert any(backlogs)
        assert notice["final"]
        assert len(daemon.inputs()) == 3
