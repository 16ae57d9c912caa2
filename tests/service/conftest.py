"""Fixtures for the tests of the daemon."""

import logging

import pytest
import structlog

from gwnu.service.logs import configure_logs
from gwnu.settings.daemon import Settings
from support.in_process import SetClock
from support.messages import TIME_S


@pytest.fixture
def start_logs(monkeypatch):
    """Yield a function that configures logging, and restore the old configuration afterwards."""

    def start(log_format, level="info"):
        monkeypatch.setattr(logging.root, "handlers", [])
        configure_logs(Settings(log={"format": log_format, "level": level}), SetClock(TIME_S))

    gwnu_logger, kafka_logger = logging.getLogger("gwnu"), logging.getLogger("librdkafka")
    monkeypatch.setattr(kafka_logger, "disabled", kafka_logger.disabled)
    level, configuration = gwnu_logger.level, structlog.get_config()
    record_factory = logging.getLogRecordFactory()
    yield start
    logging.setLogRecordFactory(record_factory)
    gwnu_logger.setLevel(level)
    structlog.configure(**configuration)
    logging.captureWarnings(False)
