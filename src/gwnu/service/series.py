"""The state of one search, an event in one sample, and every way in which it changes."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

from gwnu.model.events import Sample

# A job earns a strike when it starts and loses them all when it ends, so that even one that kills
# the process is counted. An exception weighs more, since being killed may not be the job's fault.
_MOST_STRIKES, _STRIKES_FOR_EXCEPTION = 8, 4
# From its third strike a job waits until the process has been up for a while. A guilty one then
# leaves time for the others, and an innocent one earns no more while something else kills us.
_FREE_STRIKES, _PROBATION_S = 2, 5.0


class Phase(Enum):
    """That of the latest result."""

    PROVISIONAL = auto()
    OVERDUE = auto()  # final, though a neutrino source had not caught up
    SETTLED = auto()

    @property
    def final(self) -> bool:
        return self is not Phase.PROVISIONAL


@dataclass(frozen=True)
class Series:
    event: str
    sample: Sample
    changed_s: float  # when the oldest change that has not been scored came
    changes: int = 0  # of its inputs
    scored: int = 0  # how many of those the latest result has seen
    phase: Phase = Phase.PROVISIONAL
    review_s: float | None = None  # when a silence that has begun becomes implausible
    awaits_tail: bool = False  # its p-value is a bound until the deep trials have run
    attempts: int = 0
    error: str | None = None  # why it is set aside
    awaited: frozenset[str] = frozenset()  # the detectors that an OVERDUE result went without

    @property
    def is_stale(self) -> bool:
        return self.scored < self.changes

    @property
    def keeps_crashing(self) -> bool:
        return self.attempts >= _MOST_STRIKES

    @property
    def backoff_s(self) -> float:
        """How long after a start it must wait."""
        return _PROBATION_S * (self.attempts - _FREE_STRIKES)

    def changed(self, now_s: float) -> Self:
        """New input also gives one that was set aside another chance."""
        since_s = self.changed_s if self.is_stale else now_s
        return replace(self, changes=self.changes + 1, changed_s=since_s, error=None)

    def reopened(self, now_s: float) -> Self:
        """Its final was premature: the window is still open."""
        return replace(
            self.changed(now_s), phase=Phase.PROVISIONAL, review_s=None, awaited=frozenset()
        )

    def started(self) -> Self:
        return replace(self, attempts=self.attempts + 1)

    def dropped(self) -> Self:
        """The job was overtaken, or its map was unusable, which is no fault of the search."""
        return replace(self, attempts=0)

    def finished(
        self, seen: int, phase: Phase, awaited: frozenset[str], review_s: float | None, tail: bool
    ) -> Self:
        done = replace(self, scored=seen, phase=phase, awaited=awaited, attempts=0)
        return replace(done, review_s=review_s, awaits_tail=tail)

    def raised(self, error: str) -> Self:
        tried = replace(self, attempts=self.attempts + _STRIKES_FOR_EXCEPTION - 1)
        return self.set_aside(error) if tried.keeps_crashing else tried

    def set_aside(self, error: str) -> Self:
        return replace(self, attempts=0, error=error)
