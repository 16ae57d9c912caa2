"""What the engine reports to its callers, which log it."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from gwnu.model.events import Downtime, GwAlert


class AlertOutcome(StrEnum):
    """What the engine did with a GW alert. The values appear in the log."""

    TO_BE_SCORED = "to be scored"
    IN_THE_FUTURE = "to be scored, but it is dated in the future"
    NO_MAP = "has no map"
    SEEN_BEFORE = "seen before"
    OUTDATED = "ignored: a newer one is in use"
    TOO_LATE = "ignored: the event is retracted"
    # The last three are outcomes of a retraction.
    PASSED_ON = "passed on"
    NO_FOLLOWERS = "no sink in the settings had been told of the event"
    NOTHING_PUBLISHED = "nothing had been published"

    @property
    def needs_warning(self) -> bool:
        """Whether the outcome should be logged as a warning."""
        return self in (AlertOutcome.IN_THE_FUTURE, AlertOutcome.NO_MAP)


class Resumed(NamedTuple):
    """What the engine found in the store at start-up."""

    restored: bool  # the store is a backup, so it may not know of every notice that was sent
    renamed: dict[str, str]  # the new name of each renamed sink, by its old name


@dataclass
class Receipt:
    """A summary of what the messages of one input (a Kafka message or a file) changed."""

    alerts: list[tuple[GwAlert, AlertOutcome]] = field(default_factory=list)
    neutrinos: int = 0  # how many were new, revised or retracted, or were in a follow-up list
    in_windows: set[str] = field(default_factory=set)  # events whose window holds one of them
    repeats: list[str] = field(default_factory=list)  # ids of neutrinos that were already known
    # Each declaration, with the events that it has scored again, or None if it changed nothing.
    downtime: list[tuple[Downtime, list[str] | None]] = field(default_factory=list)
