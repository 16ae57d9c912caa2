"""Logs on standard error: JSON for a service manager, text for a terminal, and never a secret."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import structlog
from pydantic import BaseModel, SecretStr
from structlog.typing import EventDict, Processor

from gwnu.model.times import iso
from gwnu.service.clock import Clock
from gwnu.settings.daemon import Settings

_SHORTEST_SECRET = 6  # replacing anything shorter would garble the text, and reveal it by that
_SECRET_OPTIONS = ("password", "secret", "key", "jaas", "config")


class Redactor:
    """The last line of defence, for errors that libraries word."""

    def __init__(self, settings: Settings) -> None:
        self._secrets: list[str] = []
        self.learn(settings)

    def learn(self, settings: Settings) -> None:
        """Hide these secrets as well."""
        secrets = {*self._secrets, *_secrets_in(settings)}
        for url in [secret for secret in secrets if secret.startswith(("http://", "https://"))]:
            parts = urlsplit(url)
            secrets |= {
                parts.query,
                parts.password or "",
                parts.path if len(parts.path) > 12 else "",
            }
        long_enough = (secret for secret in secrets if len(secret) >= _SHORTEST_SECRET)
        self._secrets = sorted(long_enough, key=len, reverse=True)

    def __call__(self, text: object) -> str:
        text = str(text)
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return text


def _secrets_in(value: object) -> Iterator[str]:
    if isinstance(value, SecretStr):
        yield value.get_secret_value()
    elif isinstance(value, BaseModel):
        for _, field in value:
            yield from _secrets_in(field)
    elif isinstance(value, tuple):
        for item in value:
            yield from _secrets_in(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if any(word in key for word in _SECRET_OPTIONS):
                yield from _secrets_in(item)


class Throttle:
    """Lets each text through once in a while, and only so many different ones."""

    def __init__(self, every_s: float, most: int) -> None:
        self._every_s, self._most = every_s, most
        self._told: dict[str, float] = {}

    def is_due(self, text: str) -> bool:
        now = time.monotonic()
        told = {each: at for each, at in self._told.copy().items() if now - at < self._every_s}
        due = text not in told and len(told) < self._most
        self._told = told | {text: now} if due else told
        return due

    def forget(self) -> None:
        self._told = {}


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError, ValueError):  # a full disk must not stop the search
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def quiet_librdkafka() -> None:
    """Its troubles are told once, as the source's or sink's own error."""
    logging.getLogger("librdkafka").disabled = True


def configure_logs(settings: Settings, clock: Clock) -> Redactor:
    """Returns what hides secrets from the log, so that it can be told of new ones."""
    redact, terminal = Redactor(settings), sys.stderr.isatty()
    as_text = settings.log.format == "text" or (settings.log.format == "auto" and terminal)

    def finish(_: Any, __: str, line: EventDict) -> EventDict:
        stamp = iso(clock.now())
        line["timestamp"] = stamp[:19].replace("T", " ") if as_text else stamp
        for key, value in line.items():
            if isinstance(value, str):
                line[key] = value = redact(value)
                if as_text and key != "exception" and not value.isprintable():
                    line[key] = repr(value)  # an id or a file name must not drive the terminal
            elif isinstance(value, float) and as_text:
                line[key] = float(f"{value:.4g}")
        return {key: value for key, value in line.items() if value is not None}

    renderer: Processor = structlog.processors.JSONRenderer()
    if as_text:
        renderer = structlog.dev.ConsoleRenderer(
            colors=terminal, sort_keys=False, pad_event_to=10, pad_level=False,
            exception_formatter=structlog.dev.plain_traceback,
        )  # fmt: skip
    handler = _Stderr()
    handler.formatter = structlog.stdlib.ProcessorFormatter(
        processors=[
            structlog.stdlib.ProcessorFormatter.remove_processors_meta,
            structlog.stdlib.add_log_level,
            structlog.processors.format_exc_info,
            finish,
            renderer,
        ]
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("gwnu").setLevel(settings.log.level.upper())
    if settings.log.level != "debug":
        quiet_librdkafka()
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    return redact


log = structlog.stdlib.get_logger("gwnu")
