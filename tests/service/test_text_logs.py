"""Logs as text, which is the default on a terminal."""

import sys

from gwnu.service.logs import log


def test_a_text_line_has_the_time_the_level_and_short_values(start_logs, capsys):
    start_logs("text")
    log.info("scored", odds=0.123456, source="in\x1bbox", absent=None)
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("2024-03-01 12:00:00 [info] scored     odds=0.1235 source=")
    assert "\x1b" not in line
    assert "absent" not in line


def test_a_terminal_gets_coloured_text_with_tracebacks(start_logs, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    start_logs("auto")
    log.error("failed", exc_info=ValueError("the cause"))
    first, *rest = capsys.readouterr().err.splitlines()
    assert "failed" in first
    assert "\x1b[" in first
    assert "ValueError: the cause" in rest
