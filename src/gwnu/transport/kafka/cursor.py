"""A read position in a Kafka partition, which detects that the partition has been replaced.

An offset means nothing once its topic has been deleted and recreated, and a broker does not say
when that happens. So a cursor keeps a checkpoint: a message that it has read, which must still be
there. The store keeps the checkpoint under the key "landmark".
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING

from gwnu.model.codes import with_code


class Checkpoint(NamedTuple):
    """The identity of a message: its offset, its timestamp and the SHA-256 of its value."""

    offset: int
    time_ms: int
    digest: str

    @classmethod
    def of(cls, message: Any) -> "Checkpoint":
        """Return the checkpoint of a Kafka message."""
        digest = hashlib.sha256(message.value() or b"").hexdigest()
        return cls(message.offset(), message.timestamp()[1], digest)


class Cursor:
    """Tracks how far one partition has been read, and reports messages that are lost.

    `key` names the partition in the store, and `fact` returns a stored value. `seek` moves the
    consumer to an offset. `log_start` returns the oldest offset that the broker holds, or a
    negative number if it has not said. `warn` takes a sentence about the partition, with its code.
    A new cursor seeks at once: to its stored checkpoint, or to the start if nothing was read.
    """

    def __init__(
        self,
        key: str,
        fact: Callable[[str], Any],
        seek: Callable[[int], None],
        log_start: Callable[[], int],
        warn: Callable[[str], None],
    ) -> None:
        self._key = key
        self._seek = seek
        self._log_start = log_start
        self._warn = warn
        self._position: int | None = fact(f"position {key}")  # the offset after the last message
        stored = fact(f"landmark {key}")
        self.checkpoint = Checkpoint(*json.loads(stored)) if stored else None
        # The last message read. It becomes the checkpoint once the old checkpoint is confirmed.
        self.latest = self.checkpoint
        self.read_to: int | None = None  # the next offset; None until the position is verified
        # The first offset that has not been read. Unlike the position, it survives a rewind.
        # Earlier releases stored only the position.
        stored_offsets = fact(f"first unread {key}"), self._position
        self._first_unread: int | None = max(
            (offset for offset in stored_offsets if offset is not None), default=None
        )
        self.end = 0  # the partition's end offset, as the broker last gave it
        self.at_end = False  # the broker has said that it has nothing more to give
        self._verifying_offset: int | None = None  # of a checkpoint that is being read again
        self._lost_offset: int | None = None  # of a checkpoint that was not found
        self.verify()

    @property
    def facts(self) -> dict[str, object]:
        """The keys and values to store in order to resume here. Empty while unverified."""
        if self.read_to is None:
            return {}
        return {
            f"first unread {self._key}": self._first_unread,
            f"position {self._key}": self._position,
            f"landmark {self._key}": json.dumps(self.checkpoint) if self.checkpoint else None,
        }

    def verify(self) -> None:
        """Seek to the checkpoint, so that reading goes on only if that message is unchanged."""
        self.read_to = None
        if self._position:  # If no checkpoint was stored, the last message read becomes one.
            self._verifying_offset = (
                self.checkpoint.offset if self.checkpoint else self._position - 1
            )
        self._seek(OFFSET_BEGINNING if self._verifying_offset is None else self._verifying_offset)

    def take(self, message: Any) -> bool:
        """Advance past a message, and return whether it should be delivered.

        It is not delivered if it was read only to verify the checkpoint, or if it causes a rewind.
        """
        received = Checkpoint.of(message)
        self.at_end = False
        if self._verifying_offset is not None:
            if received.offset == self._verifying_offset and self.checkpoint in (None, received):
                self._resume(received)
            else:
                self.rewind()
            return False
        if received.offset < (self._position or 0):
            self.rewind()
            return False
        self._warn_of_loss(received.offset)
        self.read_to = self._position = self._first_unread = received.offset + 1
        self.checkpoint = self.checkpoint or received
        self.latest = received
        return True

    def reach_end(self, offset: int) -> None:
        """Record that the consumer has reached the partition's end, at `offset`.

        Rewind instead if that is before the position, or if the checkpoint was being verified and
        its message never came.
        """
        if self._verifying_offset is not None or offset < (self._position or 0):
            self.rewind()
        else:
            self._warn_of_loss(offset)
            self.read_to = self.end = self._first_unread = offset
            self.at_end = True

    def rewind(self) -> None:
        """Read the partition from its start, because the position is no longer valid."""
        if self._position:
            self._lost_offset = self.checkpoint.offset if self.checkpoint else self._position - 1
        self.checkpoint = self.latest = self.read_to = self._position = self._verifying_offset = (
            None
        )
        self.end = 0
        self._seek(OFFSET_BEGINNING)

    def _resume(self, received: Checkpoint) -> None:
        """Go on from the stored position, now that the checkpoint has been verified."""
        assert self._position is not None
        self.checkpoint = self.latest = self.latest or received
        self.read_to = self._position
        self._verifying_offset = None
        if self._position != received.offset + 1:
            self._seek(self._position)

    def _warn_of_loss(self, offset: int) -> None:
        """Warn of any loss, given the offset at which reading goes on."""
        # Retention deletes the oldest first, so it leaves nothing at or before a lost checkpoint.
        last_read = (
            (self._first_unread or 0) - 1 if self._lost_offset is None else self._lost_offset
        )
        if offset <= last_read:
            text = (
                "has lost a message that was already read, so it was recreated, truncated or "
                "compacted; it is read from its start, and unread messages that it no longer "
                "holds are lost"
            )
            self._warn(with_code(text, "topic-recreated"))
        elif self._first_unread is not None and offset > self._first_unread:
            # Transactions and compaction also leave gaps, but those do not move the log's start.
            log_start = self._log_start()
            first_held = min(log_start, offset) if log_start >= 0 else offset
            if first_held > self._first_unread:
                text = (
                    f"lost offsets {self._first_unread} to {first_held - 1}: the broker removed "
                    "them before gwnu read them, so any alerts or neutrinos there were not searched"
                )
                self._warn(with_code(text, "messages-expired"))
        self._lost_offset = None
