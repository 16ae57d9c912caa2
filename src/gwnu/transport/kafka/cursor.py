"""A place in a Kafka partition, which notices when the partition is no longer the same one.

An offset means nothing once its topic has been deleted and made again, and a broker does not say
when that happens. So a cursor has a landmark: a message that it took, which must still be there.
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING


class Checkpoint(NamedTuple):
    offset: int
    time_ms: int
    digest: str

    @classmethod
    def of(cls, message: Any) -> "Checkpoint":
        digest = hashlib.sha256(message.value() or b"").hexdigest()
        return cls(message.offset(), message.timestamp()[1], digest)


class Cursor:
    """Tracks how far one partition has been read, and reports messages that are lost.

    `seek` moves the consumer to an offset. `log_start` returns the oldest offset that the broker
    holds, or a negative number if it has not said. `warn` takes a sentence about the partition.
    """

    def __init__(
        self,
        key: str,
        fact: Callable[[str], Any],
        seek: Callable[[int], None],
        log_start: Callable[[], int],
        warn: Callable[[str], None],
    ) -> None:
        self._key, self._seek, self._log_start, self._warn = key, seek, log_start, warn
        self._position: int | None = fact(f"position {key}")  # after the last message taken
        stored = fact(f"landmark {key}")
        self.checkpoint = Checkpoint(*json.loads(stored)) if stored else None
        # The last message taken, which becomes the landmark once the old one is seen again.
        self.latest = self.checkpoint
        self.read_to: int | None = None  # None until the broker has shown where we are
        # The first offset that has not been read. Unlike the position, it outlives the landmark.
        # Earlier releases stored only the position.
        known = [each for each in (fact(f"first unread {key}"), self._position) if each is not None]
        self._first_unread: int | None = max(known, default=None)
        self.end = 0  # as the broker last gave it
        self.at_end = False  # the broker has said that it has nothing more to give
        self._sought: int | None = None  # the offset of a landmark that is being read again
        self._lost: int | None = None  # the offset of one that was not found
        self.verify()

    @property
    def facts(self) -> dict[str, object]:
        """What to store, in order to resume here."""
        if self.read_to is None:
            return {}
        return {
            f"first unread {self._key}": self._first_unread,
            f"position {self._key}": self._position,
            f"landmark {self._key}": self.checkpoint and json.dumps(self.checkpoint),
        }

    def verify(self) -> None:
        """Read the landmark again, and only then go on."""
        self.read_to = None
        if self._position:  # one that was stored without a landmark gets it now
            self._sought = self.checkpoint.offset if self.checkpoint else self._position - 1
        self._seek(OFFSET_BEGINNING if self._sought is None else self._sought)

    def take(self, message: Any) -> bool:
        """Whether the message is the next one, and not just a check of where we are."""
        found = Checkpoint.of(message)
        self.at_end = False
        if self._sought is not None:
            if found.offset == self._sought and self.checkpoint in (None, found):
                self._resume(found)
            else:
                self.rewind()
            return False
        if found.offset < (self._position or 0):
            self.rewind()
            return False
        self._arrive(found.offset)
        self.read_to = self._position = self._first_unread = found.offset + 1
        self.checkpoint, self.latest = self.checkpoint or found, found
        return True

    def reach_end(self, offset: int) -> None:
        if self._sought is not None or offset < (self._position or 0):
            self.rewind()
        else:
            self._arrive(offset)
            self.read_to = self.end = self._first_unread = offset
            self.at_end = True

    def rewind(self) -> None:
        """Our place is gone, so all that is there is read."""
        if self._position:
            self._lost = self.checkpoint.offset if self.checkpoint else self._position - 1
        self.checkpoint = self.latest = self.read_to = self._position = self._sought = None
        self.end = 0
        self._seek(OFFSET_BEGINNING)

    def _resume(self, found: Checkpoint) -> None:
        assert self._position is not None
        self.checkpoint = self.latest = self.latest or found
        self.read_to, self._sought = self._position, None
        if self._position != found.offset + 1:
            self._seek(self._position)

    def _arrive(self, offset: int) -> None:
        """Warn of any loss, given the offset at which reading goes on."""
        # Retention takes the oldest first, and so leaves nothing at or before a lost landmark.
        last_gone = (self._first_unread or 0) - 1 if self._lost is None else self._lost
        if offset <= last_gone:
            self._warn(
                "has lost a message that was read, so it was made again, cut back or compacted; "
                "it is read from its start, and unread messages that it no longer holds are lost"
            )
        elif self._first_unread is not None and offset > self._first_unread:
            # Transactions and compaction also leave gaps, but those do not move the log's start.
            log_start = self._log_start()
            first_held = min(log_start, offset) if log_start >= 0 else offset
            if first_held > self._first_unread:
                self._warn(
                    f"lost offsets {self._first_unread} to {first_held - 1}: the broker removed "
                    "them before gwnu read them, so any alerts or neutrinos there were not searched"
                )
        self._lost = None
