"""Checks that each cursor's checkpoint message is still in its partition.

It looks offsets up by time instead of fetching the message, which may hold a 2 MB sky map.
"""

from collections.abc import Callable, Iterator, Mapping

from confluent_kafka import OFFSET_BEGINNING

from gwnu.transport.kafka.cursor import Checkpoint, Cursor

Partition = tuple[str, int]  # a topic name and a partition number


class CheckpointAudit:
    """A periodic check that no partition has been recreated or truncated while it is read.

    `offsets_at` returns each partition's first offset at or after a time in ms, or -1 if none.
    """

    def __init__(
        self, offsets_at: Callable[[Mapping[Partition, int]], dict[Partition, int]]
    ) -> None:
        self._offsets_at = offsets_at
        self._last_mismatch: dict[Partition, tuple[Checkpoint | None, int | None, int | None]] = {}

    def steps(self, cursors: Mapping[Partition, Cursor]) -> Iterator[None]:
        """Run one audit, and yield after each request so that messages can be read in between.

        A checkpoint that is confirmed, or has expired, moves up to the latest message. Otherwise
        the cursor fetches its checkpoint message again and compares it.
        """
        checkpoints = {
            partition: cursor.checkpoint
            for partition, cursor in cursors.items()
            if cursor.checkpoint and cursor.read_to is not None
        }
        latest = {partition: cursors[partition].latest for partition in checkpoints}
        times_ms = {
            partition: max(checkpoint.time_ms, 0) for partition, checkpoint in checkpoints.items()
        }
        first_at = self._offsets_at(times_ms)
        yield
        first_after = self._offsets_at({partition: ms + 1 for partition, ms in times_ms.items()})
        yield
        # A checkpoint is confirmed if a message with exactly its time lies at or before its offset.
        unconfirmed = {
            partition
            for partition, checkpoint in checkpoints.items()
            if not 0 <= first_at.get(partition, -1) <= checkpoint.offset
            or 0 <= first_after.get(partition, 0) <= checkpoint.offset
        }
        log_starts = self._offsets_at(dict.fromkeys(unconfirmed, OFFSET_BEGINNING))
        for partition, checkpoint in checkpoints.items():
            cursor = cursors.get(partition)
            if cursor is None or cursor.checkpoint is not checkpoint or cursor.read_to is None:
                continue  # The cursor was dropped or reset during the audit.
            expired = log_starts.get(partition, 0) > checkpoint.offset
            if partition not in unconfirmed or expired:
                cursor.checkpoint = latest[partition]
                continue
            # Timestamps that are out of order give the same mismatch every time, so verify once.
            mismatch = cursor.latest, first_at.get(partition), first_after.get(partition)
            if self._last_mismatch.get(partition) != mismatch:
                self._last_mismatch[partition] = mismatch
                cursor.verify()
        yield
