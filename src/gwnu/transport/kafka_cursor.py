"""A place in a Kafka partition, which notices when the partition is no longer the same one.

An offset means nothing once its topic has been deleted and made again, and a broker does not say
when that happens. So a cursor has a landmark: a message that it took, which must still be there.
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING


class Landmark(NamedTuple):
    offset: int
    time_ms: int
    digest: str

    @classmethod
    def of(cls, message: Any) -> "Landmark":
        digest = hashlib.sha256(message.value() or b"").hexdigest()
        return cls(message.offset(), message.timestamp()[1], digest)


class Cursor:
    """`seek` moves the consumer to an offset. `warn` is told when the partition has changed."""

    def __init__(
        self,
        key: str,
        fact: Callable[[str], Any],
        seek: Callable[[int], None],
        warn: Callable[[], None],
    ) -> None:
        self._key, self._seek, self._warn = key, seek, warn
        self._position: int | None = fact(f"position {key}")  # after the last message taken
        stored = fact(f"landmark {key}")
        self.landmark = Landmark(*json.loads(stored)) if stored else None
        # The last message taken, which becomes the landmark once the old one is seen again.
        self.latest = self.landmark
        self.read_to: int | None = None  # None until the broker has shown where we are
        self.end = 0  # as the broker last gave it
        self._sought: int | None = None  # the offset of a landmark that is being read again
        self._lost: int | None = None  # the offset of one that was not found
        self.verify()

    @property
    def facts(self) -> dict[str, object]:
        """What to store, in order to resume here."""
        if self.landmark is None:
            return {}
        return {
            f"position {self._key}": self._position,
            f"landmark {self._key}": json.dumps(self.landmark),
        }

    def verify(self) -> None:
        """Read the landmark again, and only then go on."""
        self.read_to = None
        if self._position:  # one that was stored without a landmark gets it now
            self._sought = self.landmark.offset if self.landmark else self._position - 1
        self._seek(OFFSET_BEGINNING if self._sought is None else self._sought)

    def take(self, message: Any) -> bool:
        """Whether the message is the next one, and not just a check of where we are."""
        found = Landmark.of(message)
        if self._sought is not None:
            if found.offset == self._sought and self.landmark in (None, found):
                self._resume(found)
            else:
                self.rewind()
            return False
        if found.offset < (self._position or 0):
            self.rewind()
            return False
        self._arrive(found.offset)
        self.read_to = self._position = found.offset + 1
        self.landmark, self.latest = self.landmark or found, found
        return True

    def reach_end(self, offset: int) -> None:
        if self._sought is not None or offset < (self._position or 0):
            self.rewind()
        else:
            self._arrive(offset)
            self.read_to = self.end = offset

    def rewind(self) -> None:
        """Our place is gone, so all that is there is read."""
        if self._position:
            self._lost = self.landmark.offset if self.landmark else self._position - 1
        self.landmark = self.latest = self.read_to = self._position = self._sought = None
        self.end = 0
        self._seek(OFFSET_BEGINNING)

    def _resume(self, found: Landmark) -> None:
        assert self._position is not None
        self.landmark = self.latest = self.latest or found
        self.read_to, self._sought = self._position, None
        if self._position != found.offset + 1:
            self._seek(self._position)

    def _arrive(self, offset: int) -> None:
        # Retention takes the oldest first, and so leaves nothing at or before a lost landmark.
        if self._lost is not None and offset <= self._lost:
            self._warn()
        self._lost = None
