"""Standard output as a sink."""

import json
import sys

from gwnu.io.notices.summary import summary_lines
from gwnu.model.errors import TransportError
from gwnu.settings.sinks import StdoutSink


class Stdout:
    def __init__(self, settings: StdoutSink) -> None:
        self._text = settings.format == "text"

    def send(self, body: str, previous: str | None = None) -> None:
        text = (
            "\n    ".join(summary_lines(json.loads(body), json.loads(previous or "null")))
            if self._text
            else body
        )
        try:
            sys.stdout.write(text + "\n")
            sys.stdout.flush()
        except OSError as error:
            raise TransportError(f"cannot write to standard output: {error.strerror}") from None

    def check(self) -> str:
        return "needs nothing"

    def close(self) -> None:
        pass
