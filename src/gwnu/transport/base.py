"""What the daemon needs of a source and of a sink. Trouble raises TransportError."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Delivery:
    """One message or file, which stays with its source until it is acknowledged."""

    origin: str  # for logs: a file name, or a topic and offset
    data: bytes
    error: str | None = None  # why the data could not be taken
    position: tuple[str, int] | None = None  # where to resume, to be stored with the data
    heartbeat: bool = False


class Source(Protocol):
    def poll(self, timeout_s: float) -> Delivery | None: ...

    def acknowledge(self, delivery: Delivery) -> None: ...

    def backlog(self) -> int:
        """How many messages wait to be acknowledged, as of this call."""

    def check(self) -> str:
        """Try it without taking anything, and say what was found."""

    def close(self) -> None: ...


class Sink(Protocol):
    def send(self, body: str) -> None:
        """Return only once the other end has the notice."""

    def check(self) -> str:
        """Try it without publishing, and say what was found."""

    def close(self) -> None: ...
