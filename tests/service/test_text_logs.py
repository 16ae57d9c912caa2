"""Logs as text, which is the default on a terminal."""

import logging
import sys

import pytest
import structlog

from gwnu.service.logs import configure_logs, log
from gwnu.settings.daemon import Settings
from support.in_process import SetClock
from support.messages import TIME_S


@pytest.fixture
def start_logs(monkeypatch):
    """Yield a function that configures logging, and restore the old configuration afterwards."""

    def start(log_format):
        monkeypatch.setattr(logging.root, "handlers", [])
        configure_logs(Settings(log={"format": log_format}), SetClock(TIME_S))

    gwnu_logger, kafka_logger = logging.getLogger("gwnu"), logging.getLogger("librdkafka")
    monkeypatch.setattr(kafka_logger, "disabled", kafka_logger.disabled)
    level, configuration = gwnu_logger.level, structlog.get_config()
    yield start
    gwnu_logger.setLevel(level)
    structlog.configure(**configuration)
    logging.captureWarnings(False)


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
