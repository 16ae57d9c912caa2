"""What the daemon needs of a source and of a sink. Trouble raises TransportError."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Protocol


@dataclass(frozen=True)
class Delivery:
    """One message or file, which stays with its source until it is acknowledged."""

    origin: str  # for logs: a file name, or a topic and offset
    data: bytes
    error: str | None = None  # why the data could not be taken
    facts: Mapping[str, object] = field(default_factory=dict)  # where to resume; stored with it
    heartbeat: bool = False


@dataclass(frozen=True)
class SourceStatus:
    """How a source that answers stands."""

    backlog: int  # messages that wait to be taken
    topics: Set[str] = frozenset()  # those that are being read
    refused: Set[str] = frozenset()  # those that the broker will not let us read
    problems: Sequence[str] = ()  # each for as long as it lasts
    blocks: Sequence[str] = ()  # likewise, but these hold finals back
    warnings: Sequence[str] = ()  # each only once
    facts: Mapping[str, object] = field(default_factory=dict)  # where to resume


class Source(Protocol):
    def poll(self, timeout_s: float) -> Delivery | None: ...

    def acknowledge(self, delivery: Delivery) -> None: ...

    def fetch_status(self) -> SourceStatus:
        """As of this call, which may cost a request."""

    def needs_status(self) -> bool:
        """Whether the last one is old, or something has changed."""

    def seems_drained(self) -> bool:
        """Whether nothing waits, as far as can be told without a request."""

    def check(self) -> str:
        """Try it without taking anything, and say what was found."""

    def close(self) -> None: ...


class Sink(Protocol):
    def send(self, body: str, previous: str | None = None) -> None:
        """Return only once the other end has it. People are told what `previous` had said."""

    def check(self) -> str:
        """Try it without publishing, and say what was found."""

    def close(self) -> None: ...
