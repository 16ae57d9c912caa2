"""Which notice one sink is sent next, and when. It keeps no clock and starts no thread.

An event's notices go in order. One that fails holds up no other event, and if the receiver takes a
later notice of its own event while refusing it, it is parked.
"""

import random
import sqlite3
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from gwnu.model.errors import TransportError
from gwnu.service.store import Store

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 60.0
_LONGEST_RETRY_AFTER_S = 3600.0
_REFUSALS_TO_SUSPECT = 4  # before the notice, and not the receiver, may be at fault


@dataclass
class _Trouble:
    failures: int = 0
    refusals: int = 0
    wait_s: float = 0.0
    tried_instead: dict[int, int] = field(default_factory=dict)  # how often, each later notice
    overtaken: bool = False


class Attempt(NamedTuple):
    number: int
    id: str
    instead_of: int | None = None  # the earlier notice that keeps being refused


class Dispatcher:
    """Times are seconds on any clock that does not step."""

    def __init__(self, store: Store, sink: str, redact: Callable[[object], str]) -> None:
        self._store, self._sink, self._redact = store, sink, redact
        self._troubles: dict[int, _Trouble] = {}
        self._failed_at: float | None = None  # None if the last attempt succeeded
        self._not_before = -float("inf")  # as the receiver asked
        self._just_refused: int | None = None

    def next(self, now: float) -> Attempt | float | None:
        """What to send, or how long to wait, or None if nothing is pending."""
        queues: dict[str, list[sqlite3.Row]] = defaultdict(list)
        for row in self._store.outbox.pending(self._sink):
            queues[row["event"]].append(row)
        heads = {queue[0]["number"]: queue for queue in queues.values()}
        self._troubles = {n: trouble for n, trouble in self._troubles.items() if n in heads}
        if not heads:
            return None
        if now < self._not_before:
            return self._not_before - now
        refused, self._just_refused = self._just_refused, None
        if refused in heads and (later := self._later(heads[refused])):
            return Attempt(later["number"], later["id"], refused)
        wait_s, _, _, head = min(
            (self._wait_s(queue, now), self._is_suspect(number), order, number)
            for order, (number, queue) in enumerate(heads.items())
        )
        return wait_s if wait_s > 0 else Attempt(head, heads[head][0]["id"])

    def delivered(self, attempt: Attempt, clock_s: float) -> None:
        if attempt.instead_of is None:
            self._store.outbox.mark_sent(attempt.number, self._sink, clock_s)
        else:
            # It stays pending. The earlier one has one more try, and whether that is taken or
            # parked, this one follows it, so that the newest is also the last to arrive.
            self._troubles[attempt.instead_of].overtaken = True
        self._failed_at = None

    def failed(self, attempt: Attempt, error: TransportError, now: float) -> bool:
        """Returns whether the notice is now parked."""
        trouble = self._troubles.setdefault(attempt.instead_of or attempt.number, _Trouble())
        if error.permanent or (trouble.overtaken and error.answered):
            self._store.outbox.park(attempt.number, self._sink, self._redact(error))
            return True
        self._failed_at = now
        self._not_before = now + min(error.retry_after_s or 0, _LONGEST_RETRY_AFTER_S)
        if attempt.instead_of is None:
            longest_s = min(_FIRST_WAIT_S * 2 ** min(trouble.failures, 10), _LONGEST_WAIT_S)
            trouble.wait_s = longest_s * random.uniform(0.8, 1)
            trouble.failures += 1
            trouble.refusals = trouble.refusals + 1 if error.answered else 0
            self._just_refused = attempt.number if self._is_suspect(attempt.number) else None
        else:
            trouble.tried_instead[attempt.number] = trouble.tried_instead.get(attempt.number, 0) + 1
        return False

    def _is_suspect(self, number: int) -> bool:
        return self._troubles.get(number, _Trouble()).refusals >= _REFUSALS_TO_SUSPECT

    def _later(self, queue: list[sqlite3.Row]) -> sqlite3.Row | None:
        """Of the last words of the event's series, the one that has been tried least."""
        tried = self._troubles[queue[0]["number"]].tried_instead
        last_words = {row["sample"]: row for row in queue[1:]}.values()
        return min(last_words, key=lambda row: tried.get(row["number"], 0), default=None)

    def _wait_s(self, queue: list[sqlite3.Row], now: float) -> float:
        """It counts from the sink's last failure, so that a long queue does not multiply tries."""
        trouble = self._troubles.get(number := queue[0]["number"])
        if trouble is None or self._failed_at is None:
            return 0
        later = self._later(queue) if self._is_suspect(number) else None
        if later and later["number"] not in trouble.tried_instead:  # a fresh one waits behind it
            return 0
        return max(self._failed_at + trouble.wait_s - now, 0)
