"""Checks that landmarks are still in their partitions, without fetching them: a map is 2 MB."""

from collections.abc import Callable, Iterator, Mapping

from confluent_kafka import OFFSET_BEGINNING

from gwnu.transport.kafka.cursor import Checkpoint, Cursor

Partition = tuple[str, int]  # a topic and partition


class CheckpointAudit:
    """`offsets_at` gives each place's first offset at or after a time in ms, or else -1."""

    def __init__(
        self, offsets_at: Callable[[Mapping[Partition, int]], dict[Partition, int]]
    ) -> None:
        self._offsets_at = offsets_at
        self._doubted: dict[Partition, tuple[Checkpoint | None, int | None, int | None]] = {}

    def steps(self, cursors: Mapping[Partition, Cursor]) -> Iterator[None]:
        """Makes one request at each step. Messages may be taken between steps."""
        marks = {
            place: cursor.checkpoint
            for place, cursor in cursors.items()
            if cursor.checkpoint and cursor.read_to is not None
        }
        latest = {place: cursors[place].latest for place in marks}
        at = self._offsets_at({place: max(m.time_ms, 0) for place, m in marks.items()})
        yield
        after = self._offsets_at({place: max(m.time_ms, 0) + 1 for place, m in marks.items()})
        yield
        # These two answers show a message of exactly the landmark's time, at or before its offset.
        unseen = {
            place
            for place, mark in marks.items()
            if not 0 <= at.get(place, -1) <= mark.offset or 0 <= after.get(place, 0) <= mark.offset
        }
        starts = self._offsets_at(dict.fromkeys(unseen, OFFSET_BEGINNING))
        for place, mark in marks.items():
            cursor = cursors.get(place)
            if cursor is None or cursor.checkpoint is not mark or cursor.read_to is None:
                continue
            if place not in unseen or starts.get(place, 0) > mark.offset:  # there, or expired
                cursor.checkpoint = latest[place]
            # Times that are out of order leave the same doubt for ever; once is enough.
            elif self._doubted.get(place) != (
                doubt := (cursor.latest, at.get(place), after.get(place))
            ):
                self._doubted[place] = doubt
                cursor.verify()
        yield
