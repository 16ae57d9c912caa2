"""Which records are one neutrino, and which of them stands.

Every command and the daemon decide this here, so that none can count a neutrino twice.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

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

# Warnings reach notices, so they name no neutrino: it may be confidential.
REPEATED = "A neutrino was given more than once. Only its newest revision, or last record, counts."
TOO_COARSE = (
    "Records from one spot have times too coarse to tell one neutrino from two, so they count as "
    "one. Give times to a hundredth of a second."
)
TWINS = (
    "Two records under a second apart have the same position, error and energy. They count as "
    "two neutrinos, since their times differ as written."
)

COARSEST_S = 1000.0  # so far may two records of one neutrino lie apart

_SIGMAS = 3.0  # holds 99% of two independent reconstructions
_LEAST_SIGMA_DEG = 0.2  # smaller errors leave out systematics, and positions are rounded
_COARSE_S = 0.5
_SAME_ID_S = 1.0  # two reconstructions of one event may differ by this much
_MOST_RIVALS = 500  # on either side in time, so that a list with one time in every row still ends

_Key = tuple[Sample, bool, str, str]


def check_ids(records: Iterable[Record]) -> None:
    """Refuse an id that one revision gives to two times."""
    neutrinos = [record for record in records if isinstance(record, Neutrino)]
    first: dict[tuple[_Key, int], Neutrino] = {}
    for new in map(neutrinos.__getitem__, _with_shared_ids(neutrinos)):
        old = first.setdefault((_key(new), new.revision), new)
        if not could_share_an_id(old, new):
            raise InputError(
                f"the id {new.id!r} names two neutrinos, at {iso(old.time_s)} and {iso(new.time_s)}"
            )


def could_share_an_id(a: Neutrino, b: Neutrino) -> bool:
    return abs(a.time_s - b.time_s) <= _SAME_ID_S or _simultaneous(a, b)


def is_same(a: Neutrino, b: Neutrino) -> bool:
    """Whether times agree as far as both are written, and positions within their errors."""
    if _stream(a) != _stream(b) or not _simultaneous(a, b):
        return False
    return _sigmas_apart(a, b) <= _SIGMAS or _is_cut_from(a, b) or _is_cut_from(b, a)


def shared_track(neutrinos: Sequence[Neutrino]) -> str | None:
    """Says which two detectors list one track, if any do. It would pass for a doublet."""
    if len({neutrino.detector for neutrino in neutrinos}) > 1:
        for i, others in _neighbours(neutrinos).items():
            for a, b in ((neutrinos[i], neutrinos[j]) for j in others):
                if a.detector != b.detector and is_same(replace(a, detector=b.detector), b):
                    return "{} and {} list one track".format(*sorted((a.detector, b.detector)))
    return None


def distinct(
    records: Sequence[Record], *, note_revisions: bool = True, by_id_only: bool = False
) -> list[Neutrino]:
    """One record of each neutrino that is not retracted. `records` are in order of arrival.

    Where others were dropped it has a note; for those of its own id, only if `note_revisions`.
    """
    neutrinos = [record for record in records if isinstance(record, Neutrino)]
    retracted = {_key(record) for record in records if isinstance(record, NeutrinoRetraction)}
    unread: dict[_Key, int] = {}
    for record in records:
        if isinstance(record, UnreadableRevision):
            unread[_key(record)] = max(record.revision, unread.get(_key(record), 0))
    near = {} if by_id_only else _neighbours(neutrinos)
    flagged = {name for *_, name in (*retracted, *unread)}
    doubtful = {
        *near,
        *(j for others in near.values() for j in others),
        *_with_shared_ids(neutrinos),
    }
    doubtful |= {
        i
        for i, neutrino in enumerate(neutrinos)
        if neutrino.id in flagged or neutrino.alias in flagged
    }
    standing: list[Neutrino | None] = [*neutrinos]
    for members in _groups(neutrinos, sorted(doubtful), near):
        for member in members:
            standing[member] = None
        group = [neutrinos[member] for member in members]
        if not retracted.isdisjoint((*_stream(n), name) for n in group for name in (n.id, n.alias)):
            continue
        best = _newest(group)
        notes = list(_repeat_notes(group, note_revisions))
        others = (neutrinos[j] for i in members for j in near.get(i, ()) if j not in members)
        if any(_are_twins(best, other) for other in others):
            notes.append(TWINS)
        if (lost := max(unread.get(_key(each), -1) for each in group)) > best.revision:
            notes.append(
                f"Revision {lost} of a neutrino was unreadable, so its revision {best.revision} "
                "is used, which may be out of date."
            )
        standing[members[0]] = replace(best, notes=(*best.notes, *notes)) if notes else best
    return [neutrino for neutrino in standing if neutrino is not None]


def _stream(record: Record) -> tuple[Sample, bool, str]:
    return record.sample, record.test, record.detector


def _key(record: Record) -> _Key:
    return *_stream(record), record.id


def _with_shared_ids(neutrinos: Sequence[Neutrino]) -> list[int]:
    counts = Counter([neutrino.id for neutrino in neutrinos])
    if len(counts) == len(neutrinos):
        return []
    return [i for i, neutrino in enumerate(neutrinos) if counts[neutrino.id] > 1]


def _simultaneous(a: Neutrino, b: Neutrino) -> bool:
    return times_agree(a.time_s, a.time_step_s, b.time_s, b.time_step_s)


def _sigmas_apart(a: Neutrino, b: Neutrino) -> float:
    sigma_deg = math.hypot(max(a.sigma_deg, _LEAST_SIGMA_DEG), max(b.sigma_deg, _LEAST_SIGMA_DEG))
    return separation_deg(a.ra_deg, a.dec_deg, b.ra_deg, b.dec_deg) / sigma_deg


def _is_cut_from(cut: Neutrino, whole: Neutrino) -> bool:
    """Whether a file ended in the middle of a coordinate, so that 20.5 was read as 2."""
    if (cut.time_s, cut.sigma_deg) != (whole.time_s, whole.sigma_deg):
        return False
    pairs = (cut.ra_deg, whole.ra_deg), (cut.dec_deg, whole.dec_deg)
    return cut.energy_gev == whole.energy_gev and any(
        same[0] == same[1] and repr(other[1]).startswith(repr(other[0]).removesuffix(".0"))
        for same, other in (pairs, pairs[::-1])
    )


def _are_twins(a: Neutrino, b: Neutrino) -> bool:
    values = [(_stream(n), n.ra_deg, n.dec_deg, n.sigma_deg, n.energy_gev) for n in (a, b)]
    return values[0] == values[1] and abs(a.time_s - b.time_s) < _SAME_ID_S


def _neighbours(neutrinos: Sequence[Neutrino]) -> dict[int, list[int]]:
    """For the few records that have any, the others within a second or a step of their time."""
    time_s = np.array([neutrino.time_s for neutrino in neutrinos])
    step_s = np.array([neutrino.time_step_s for neutrino in neutrinos])
    order = np.argsort(time_s, kind="stable")
    time_s, reach_s, place = (
        time_s[order],
        np.maximum(step_s[order], _SAME_ID_S),
        np.arange(order.size),
    )
    first = np.maximum(time_s.searchsorted(time_s - reach_s), place - _MOST_RIVALS)
    stop = np.minimum(time_s.searchsorted(time_s + reach_s, "right"), place + _MOST_RIVALS)
    crowded = np.flatnonzero((stop - first > 1) & (step_s[order] > 0))
    return {int(order[k]): order[first[k] : stop[k]].tolist() for k in crowded}


def _groups(
    neutrinos: Sequence[Neutrino], among: Sequence[int], near: dict[int, list[int]]
) -> Iterable[list[int]]:
    """The positions of each neutrino's records, in order."""
    parent = {i: i for i in among}

    def root(i: int) -> int:
        while parent[i] != i:
            parent[i] = parent[parent[i]]
            i = parent[i]
        return i

    first_with_id: dict[_Key, int] = {}
    by_id = [(i, first_with_id.setdefault(_key(neutrinos[i]), i)) for i in among]
    for i, j in (*by_id, *_links(neutrinos, near)):
        low, high = sorted((root(i), root(j)))
        parent[high] = low
    groups: dict[int, list[int]] = defaultdict(list)
    for i in among:
        groups[root(i)].append(i)
    return groups.values()


def _links(neutrinos: Sequence[Neutrino], near: dict[int, list[int]]) -> Iterator[tuple[int, int]]:
    """Pairs that are one neutrino. A coarse time joins only one of two that finer ones part."""
    finest: dict[int, Neutrino] = {}  # of the records that each has been linked to
    for i in sorted(near, key=lambda i: neutrinos[i].time_step_s):
        this = neutrinos[i]
        matches = [
            j
            for j in near[i]
            if j != i and (j in finest or j not in near) and is_same(this, neutrinos[j])
        ]
        matches.sort(key=lambda j: (neutrinos[j].id != this.id, _sigmas_apart(this, neutrinos[j])))
        anchors = [finest.get(j, neutrinos[j]) for j in matches]
        finest[i] = anchors[0] if anchors else this
        for j, anchor in zip(matches, anchors, strict=True):
            if anchor is finest[i] or _simultaneous(anchor, finest[i]):
                yield i, j


def _newest(group: Sequence[Neutrino]) -> Neutrino:
    """The last record of the highest revision. Only IceCube's JSON updates the signalness."""
    revision = max(neutrino.revision for neutrino in group)
    group = [neutrino for neutrino in group if neutrino.revision == revision]
    if any(neutrino.form is RecordFormat.GCN_JSON for neutrino in group):
        group = [neutrino for neutrino in group if neutrino.form is not RecordFormat.VOEVENT]
    return group[-1]


def _repeat_notes(group: Sequence[Neutrino], note_revisions: bool) -> Iterator[str]:
    several_ids = len({neutrino.id for neutrino in group}) > 1
    if several_ids or (note_revisions and len(group) > 1):
        yield REPEATED
    if several_ids and max(neutrino.time_step_s for neutrino in group) > _COARSE_S:
        yield TOO_COARSE
