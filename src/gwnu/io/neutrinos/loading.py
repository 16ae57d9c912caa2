"""Neutrinos as they are given: files, or the tables and records of Python."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gwnu.disk import read_file
from gwnu.io.messages import read_messages, read_neutrino_records
from gwnu.io.neutrinos.chunks import Chunk, read_file_chunks
from gwnu.io.neutrinos.in_memory import is_table, read_object
from gwnu.io.paths import PathLike, files_in, with_detector
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError, located
from gwnu.model.events import Message, Neutrino, Record, Sample, TrackList
from gwnu.observation.duplicates import check_ids, distinct

# Files, records, an astropy table, a structured array or a data frame; or a list of any of these.
Neutrinos = PathLike | Iterable[Any]


def sources_label(sources: Sequence[Any]) -> str:
    """The place that an error in them all should name."""
    names = (str(each) if isinstance(each, Path) else "neutrinos" for each in sources)
    return ", ".join(dict.fromkeys(names))


def sources_in(neutrinos: Any) -> list[Any]:
    """Each is a path, a table, or a list of records."""
    if isinstance(neutrinos, Mapping):
        raise InputError("neutrinos: a dict is not read; give a list of records, or a table")
    alone = isinstance(neutrinos, str | os.PathLike) or is_table(neutrinos)
    items = [neutrinos] if alone else [*(() if neutrinos is None else neutrinos)]
    if items and all(isinstance(item, str | os.PathLike) or is_table(item) for item in items):
        return [item if is_table(item) else Path(item) for item in items]
    return [items]


def read_chunks(sources: Sequence[Any], column_mapping: ColumnMapping) -> Iterator[Chunk]:
    """What `sources_in` gave, a piece at a time, so that a list may be of any size."""
    for number, source in enumerate(sources):
        for messages, share in _parts(source, column_mapping):
            yield Chunk(messages, (number + share) / len(sources))


def _parts(source: Any, column_mapping: ColumnMapping) -> Iterator[Chunk]:
    if isinstance(source, Path):
        detector, path = with_detector(source)
        for number, file in enumerate(files := [*files_in([path])]):
            with located(file):
                for messages, share in read_file_chunks(
                    file, column_mapping.for_detector(detector)
                ):
                    yield Chunk(messages, (number + share) / len(files))
        if not files:
            raise InputError(f"{path}: the folder holds no file")
        return
    with located("neutrinos"):
        if is_table(source):
            yield from (Chunk(rows, share) for rows, share in read_object(source, column_mapping))
        else:
            yield Chunk(read_neutrino_records(source, column_mapping), 1)


def one_sample(samples: set[Sample]) -> Sample:
    if len(samples) > 1:
        names = " and ".join(sorted(samples))
        raise InputError(f"holds the samples {names}; each is its own search, so score them apart")
    return min(samples, default=Sample.TRACKS)


def read_neutrinos(path: Path, column_mapping: ColumnMapping | None = None) -> list[Neutrino]:
    """A season's events, as a model of the background: only those that share an id are one."""
    with located(path):
        records, lists = sort_neutrinos(read_messages(read_file(path), column_mapping))
    listed = (neutrino for each in lists for neutrino in each.neutrinos)
    return distinct([*records, *listed], by_id_only=True)


def sort_neutrinos(messages: Sequence[Message]) -> tuple[list[Record], list[TrackList]]:
    """The records, in order, and IceCube's follow-up lists, oldest first."""
    records = [message for message in messages if isinstance(message, Record)]
    lists = [message for message in messages if isinstance(message, TrackList)]
    if len(records) + len(lists) < len(messages):
        raise InputError("holds a GW alert or a heartbeat, where neutrinos are expected")
    check_ids(records)
    return records, sorted(lists, key=lambda each: each.created_s)
