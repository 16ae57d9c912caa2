"""Decides which records describe the same neutrino, and which of those records is current.

Every command and the daemon use this module, so that none of them counts a neutrino twice.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.events import (
    Neutrino,
    NeutrinoRetraction,
    Record,
    RecordFormat,
    Sample,
    UnreadableRevision,
)
from gwnu.model.skymap import separation_deg
from gwnu.model.times import iso, times_agree

# Warnings reach notices, so they must not name a neutrino, which may be confidential.
REPEATED = with_code(
    "A neutrino was given more than once. Only its newest revision, or last record, counts.",
    "duplicate-neutrino",
)
TOO_COARSE = with_code(
    "Records from one spot have times too coarse to tell one neutrino from two, so they count as "
    "one. Give times to a hundredth of a second.",
    "times-too-coarse",
)
POSSIBLE_DUPLICATE = with_code(
    "Two records under a second apart have the same position, error and energy. They count as "
    "two neutrinos, since their times differ as written.",
    "possible-duplicate",
)

MAX_DUPLICATE_OFFSET_S = 1000.0  # the largest time difference between two records of one neutrino

# The largest separation of two records of one neutrino, in units of their combined error. 99% of
# pairs of independent reconstructions of one event are this close.
_MAX_SIGMAS = 3.0
# The floor on each error in that test. Smaller errors omit systematics, and positions are rounded.
_MIN_SIGMA_DEG = 0.2
_COARSE_STEP_S = 0.5  # merging records whose times are coarser than this gives a warning
_SAME_ID_S = 1.0  # two reconstructions of one event may differ in time by this much
# A record is compared with at most this many others on each side in time. That bounds the work
# for a list in which every row has the same time.
_MAX_NEIGHBOURS = 500

_Key = tuple[Sample, bool, str, str]  # sample, whether it is a test, detector, id


def check_ids(records: Iterable[Record]) -> None:
    """Raise InputError if records with the same id and revision have incompatible times."""
    neutrinos = [record for record in records if isinstance(record, Neutrino)]
    first: dict[tuple[_Key, int], Neutrino] = {}
    for index in _with_shared_ids(neutrinos):
        new = neutrinos[index]
        old = first.setdefault((_key(new), new.revision), new)
        if not could_share_an_id(old, new):
            raise InputError(
                f"the id {new.id!r} names two neutrinos, "
                f"at {iso(old.time_s)} and {iso(new.time_s)}",
                code="id-reused",
            )


def could_share_an_id(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records are close enough in time to be of one event."""
    return abs(a.time_s - b.time_s) <= _SAME_ID_S or _simultaneous(a, b)


def is_same_neutrino(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records describe one neutrino, whatever their ids.

    They must have the same sample, test flag and detector, times that agree to the precision
    written, and positions that agree within their errors or differ only by truncation.
    """
    if _stream(a) != _stream(b) or not _simultaneous(a, b):
        return False
    return (
        _sigmas_apart(a, b) <= _MAX_SIGMAS or _is_truncated_copy(a, b) or _is_truncated_copy(b, a)
    )


def shared_track(neutrinos: Sequence[Neutrino]) -> str | None:
    """Return a phrase that names two detectors that list the same track, or None if none do.

    Such a track would be mistaken for a doublet.
    """
    if len({neutrino.detector for neutrino in neutrinos}) <= 1:
        return None
    for i, nearby in _neighbours(neutrinos).items():
        for j in nearby:
            a, b = neutrinos[i], neutrinos[j]
            if a.detector != b.detector and is_same_neutrino(replace(a, detector=b.detector), b):
                first, second = sorted((a.detector, b.detector))
                return f"{first} and {second} list one track"
    return None


def distinct_neutrinos(
    records: Sequence[Record], *, note_revisions: bool = True, by_id_only: bool = False
) -> list[Neutrino]:
    """Return the current record of each neutrino that is not retracted.

    `records` must be in order of arrival. Records are of one neutrino if they have the same id or,
    unless `by_id_only` is true, if `is_same_neutrino` matches them. A record gets a warning in its
    notes if it replaces records with other ids or, when `note_revisions` is true, with its own id.
    It also gets one if a later revision was unreadable, or if it counts separately from a record
    with identical values less than a second away.
    """
    neutrinos = [record for record in records if isinstance(record, Neutrino)]
    retracted = {_key(record) for record in records if isinstance(record, NeutrinoRetraction)}
    unreadable = _unreadable_revisions(records)
    neighbours = {} if by_id_only else _neighbours(neutrinos)
    flagged_ids = {key[-1] for key in (*retracted, *unreadable)}
    to_check = _indices_to_check(neutrinos, neighbours, flagged_ids)
    current: list[Neutrino | None] = [*neutrinos]
    for members in _groups(neutrinos, to_check, neighbours):
        for member in members:
            current[member] = None
        group = [neutrinos[member] for member in members]
        keys = ((*_stream(record), name) for record in group for name in (record.id, record.alias))
        if not retracted.isdisjoint(keys):
            continue
        newest = _newest(group)
        notes = list(_repeat_notes(group, note_revisions))
        nearby = (neutrinos[j] for i in members for j in neighbours.get(i, ()) if j not in members)
        if any(_have_identical_values(newest, other) for other in nearby):
            notes.append(POSSIBLE_DUPLICATE)
        lost_revision = max(unreadable.get(_key(record), -1) for record in group)
        if lost_revision > newest.revision:
            text = (
                f"Revision {lost_revision} of a neutrino was unreadable, so its revision "
                f"{newest.revision} is used, which may be out of date."
            )
            notes.append(with_code(text, "revision-unreadable"))
        current[members[0]] = replace(newest, notes=(*newest.notes, *notes)) if notes else newest
    return [neutrino for neutrino in current if neutrino is not None]


def _unreadable_revisions(records: Sequence[Record]) -> dict[_Key, int]:
    """Return the highest unreadable revision of each neutrino that has one."""
    highest: dict[_Key, int] = {}
    for record in records:
        if isinstance(record, UnreadableRevision):
            highest[_key(record)] = max(record.revision, highest.get(_key(record), 0))
    return highest


def _indices_to_check(
    neutrinos: Sequence[Neutrino], neighbours: dict[int, list[int]], flagged_ids: set[str]
) -> list[int]:
    """Return the sorted indices of the records that may be duplicates, or have a flagged id.

    `flagged_ids` are the ids that have a retraction or an unreadable revision. Such records are
    usually few, so skipping all the others keeps a long list fast.
    """
    indices = {*neighbours, *_with_shared_ids(neutrinos)}
    indices.update(*neighbours.values())
    indices.update(
        i
        for i, neutrino in enumerate(neutrinos)
        if neutrino.id in flagged_ids or neutrino.alias in flagged_ids
    )
    return sorted(indices)


def _stream(record: Record) -> tuple[Sample, bool, str]:
    """Return the sample, test flag and detector. Only records equal in these can be duplicates."""
    return record.sample, record.test, record.detector


def _key(record: Record) -> _Key:
    """Return the record's stream and id, which together identify a neutrino."""
    return *_stream(record), record.id


def _with_shared_ids(neutrinos: Sequence[Neutrino]) -> list[int]:
    """Return the indices of the records whose id occurs more than once."""
    counts = Counter([neutrino.id for neutrino in neutrinos])
    if len(counts) == len(neutrinos):
        return []
    return [i for i, neutrino in enumerate(neutrinos) if counts[neutrino.id] > 1]


def _simultaneous(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records' times agree to the precision with which they were written."""
    return times_agree(a.time_s, a.time_step_s, b.time_s, b.time_step_s)


def _sigmas_apart(a: Neutrino, b: Neutrino) -> float:
    """Return the angle between two records, in units of their errors added in quadrature."""
    sigma_deg = math.hypot(max(a.sigma_deg, _MIN_SIGMA_DEG), max(b.sigma_deg, _MIN_SIGMA_DEG))
    return separation_deg(a.ra_deg, a.dec_deg, b.ra_deg, b.dec_deg) / sigma_deg


def _is_truncated_copy(copy: Neutrino, original: Neutrino) -> bool:
    """Return whether two records are equal except that one coordinate of `copy` is cut short.

    That happens when a file ends in the middle of a number, so that 20.5 is read as 2.
    """
    if (copy.time_s, copy.sigma_deg) != (original.time_s, original.sigma_deg):
        return False
    if copy.energy_gev != original.energy_gev:
        return False
    if copy.ra_deg == original.ra_deg and _is_prefix(copy.dec_deg, original.dec_deg):
        return True
    return copy.dec_deg == original.dec_deg and _is_prefix(copy.ra_deg, original.ra_deg)


def _is_prefix(short: float, full: float) -> bool:
    """Return whether the digits of `full` start with those of `short`."""
    return repr(full).startswith(repr(short).removesuffix(".0"))


def _have_identical_values(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records under a second apart have equal position, error and energy."""
    values = [(_stream(n), n.ra_deg, n.dec_deg, n.sigma_deg, n.energy_gev) for n in (a, b)]
    return values[0] == values[1] and abs(a.time_s - b.time_s) < _SAME_ID_S


def _neighbours(neutrinos: Sequence[Neutrino]) -> dict[int, list[int]]:
    """Map a record's index to the indices of the records close to it in time, itself included.

    Close means within a second, or within the record's time step if that is longer. Records that
    have no other record close by, or have a time step of 0, get no entry.
    """
    time_s = np.array([neutrino.time_s for neutrino in neutrinos])
    step_s = np.array([neutrino.time_step_s for neutrino in neutrinos])
    order = np.argsort(time_s, kind="stable")
    time_s = time_s[order]
    tolerance_s = np.maximum(step_s[order], _SAME_ID_S)
    rank = np.arange(order.size)
    first = np.maximum(time_s.searchsorted(time_s - tolerance_s), rank - _MAX_NEIGHBOURS)
    stop = np.minimum(time_s.searchsorted(time_s + tolerance_s, "right"), rank + _MAX_NEIGHBOURS)
    crowded = np.flatnonzero((stop - first > 1) & (step_s[order] > 0))
    return {int(order[k]): order[first[k] : stop[k]].tolist() for k in crowded}


def _groups(
    neutrinos: Sequence[Neutrino], indices: Sequence[int], neighbours: dict[int, list[int]]
) -> Iterable[list[int]]:
    """Partition the sorted `indices` into one ascending list for each neutrino, by union-find."""
    parent = {i: i for i in indices}

    def root(i: int) -> int:
        while parent[i] != i:
            parent[i] = parent[parent[i]]
            i = parent[i]
        return i

    first_with_id: dict[_Key, int] = {}
    by_id = [(i, first_with_id.setdefault(_key(neutrinos[i]), i)) for i in indices]
    for i, j in (*by_id, *_matching_pairs(neutrinos, neighbours)):
        low, high = sorted((root(i), root(j)))
        parent[high] = low
    groups: dict[int, list[int]] = defaultdict(list)
    for i in indices:
        groups[root(i)].append(i)
    return groups.values()


def _matching_pairs(
    neutrinos: Sequence[Neutrino], neighbours: dict[int, list[int]]
) -> Iterator[tuple[int, int]]:
    """Yield the pairs of indices whose records describe the same neutrino.

    Records are visited from the most precise time to the coarsest. A coarse record may match two
    records that their precise times show to be different neutrinos. It is then paired only with the
    better match, so that it does not merge the two.
    """
    # For each record visited so far, the matching record that has the most precise time.
    finest: dict[int, Neutrino] = {}
    for i in sorted(neighbours, key=lambda i: neutrinos[i].time_step_s):
        record = neutrinos[i]
        matches = [
            j
            for j in neighbours[i]
            if j != i
            and (j in finest or j not in neighbours)
            and is_same_neutrino(record, neutrinos[j])
        ]
        # The best match has the same id or, failing that, the nearest position.
        matches.sort(
            key=lambda j: (neutrinos[j].id != record.id, _sigmas_apart(record, neutrinos[j]))
        )
        anchors = [finest.get(j, neutrinos[j]) for j in matches]
        finest[i] = anchors[0] if anchors else record
        for j, anchor in zip(matches, anchors, strict=True):
            if anchor is finest[i] or _simultaneous(anchor, finest[i]):
                yield i, j


def _newest(group: Sequence[Neutrino]) -> Neutrino:
    """Return the last record of the highest revision.

    IceCube's JSON notice is preferred to its VOEvent, since only the JSON updates the signalness.
    """
    revision = max(neutrino.revision for neutrino in group)
    group = [neutrino for neutrino in group if neutrino.revision == revision]
    if any(neutrino.form is RecordFormat.GCN_JSON for neutrino in group):
        group = [neutrino for neutrino in group if neutrino.form is not RecordFormat.VOEVENT]
    return group[-1]


def _repeat_notes(group: Sequence[Neutrino], note_revisions: bool) -> Iterator[str]:
    """Yield the warnings for a group of records that were merged into one neutrino."""
    several_ids = len({neutrino.id for neutrino in group}) > 1
    if several_ids or (note_revisions and len(group) > 1):
        yield REPEATED
    if several_ids and max(neutrino.time_step_s for neutrino in group) > _COARSE_STEP_S:
        yield TOO_COARSE
