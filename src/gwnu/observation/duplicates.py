"""Decides which of a neutrino's records is current, so that no neutrino counts twice.

`matching.py` finds the records that describe the same neutrino.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from gwnu.model.codes import with_code
from gwnu.model.errors import InputError
from gwnu.model.events import (
    Message,
    Neutrino,
    NeutrinoRetraction,
    Record,
    RecordFormat,
    UnreadableRevision,
)
from gwnu.model.times import iso
from gwnu.observation.matching import (
    SAME_ID_S,
    RecordKey,
    could_share_an_id,
    find_neighbours,
    group_records,
    is_copy,
    is_same_neutrino,
    is_truncated_copy,
    key_of,
    stream_of,
    with_shared_ids,
)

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

_COARSE_STEP_S = 0.5  # merging records whose times are coarser than this gives a warning


def check_ids(records: Iterable[Message]) -> None:
    """Raise InputError if records with the same id and revision have incompatible times."""
    neutrinos = [record for record in records if isinstance(record, Neutrino)]
    first: dict[tuple[RecordKey, int], Neutrino] = {}
    for index in with_shared_ids(neutrinos):
        new = neutrinos[index]
        old = first.setdefault((key_of(new), new.revision), new)
        if not could_share_an_id(old, new):
            raise InputError(
                f"the id {new.id!r} names two neutrinos, "
                f"at {iso(old.time_s)} and {iso(new.time_s)}",
                code="id-reused",
            )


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
    retracted = {key_of(record) for record in records if isinstance(record, NeutrinoRetraction)}
    unreadable = _unreadable_revisions(records)
    neighbours = {} if by_id_only else find_neighbours(neutrinos)
    flagged_ids = {key[-1] for key in (*retracted, *unreadable)}
    to_check = _indices_to_check(neutrinos, neighbours, flagged_ids)
    current: list[Neutrino | None] = [*neutrinos]
    for members in group_records(neutrinos, to_check, neighbours):
        for member in members:
            current[member] = None
        group = [neutrinos[member] for member in members]
        keys = (
            (*stream_of(record), name) for record in group for name in (record.id, record.alias)
        )
        if not retracted.isdisjoint(keys):
            continue
        newest = _newest(group)
        notes = list(_repeat_notes(group, note_revisions))
        nearby = (neutrinos[j] for i in members for j in neighbours.get(i, ()) if j not in members)
        if any(_have_identical_values(newest, other) for other in nearby):
            notes.append(POSSIBLE_DUPLICATE)
        lost_revision = max(unreadable.get(key_of(record), -1) for record in group)
        if lost_revision > newest.revision:
            text = (
                f"Revision {lost_revision} of a neutrino was unreadable, so its revision "
                f"{newest.revision} is used, which may be out of date."
            )
            notes.append(with_code(text, "revision-unreadable"))
        current[members[0]] = replace(newest, notes=(*newest.notes, *notes)) if notes else newest
    return [neutrino for neutrino in current if neutrino is not None]


def merge_across_detectors(neutrinos: Sequence[Neutrino]) -> tuple[list[Neutrino], list[str]]:
    """Return the neutrinos with each track that several detectors list kept once, and warnings.

    The neutrinos must be distinct within each detector. Only copies are merged. Records that agree
    less well may be a doublet in two detectors, so they are kept, with a warning.
    """
    if len({neutrino.detector for neutrino in neutrinos}) <= 1:
        return list(neutrinos), []
    dropped = set()
    warnings = set()
    for i, nearby in find_neighbours(neutrinos).items():
        for j in nearby:
            a, b = neutrinos[i], neutrinos[j]
            if a.detector == b.detector or not is_same_neutrino(replace(a, detector=b.detector), b):
                continue
            names = " and ".join(sorted((a.detector, b.detector)))
            if is_copy(a, b):
                dropped.add(max(i, j, key=lambda index: _copy_order(neutrinos[index])))
                text = (
                    f"{names} list one track, which counts once. If they are seasons of one "
                    "detector, put the older under `earlier`."
                )
            else:
                text = (
                    f"{names} may list one track. It counts as two neutrinos; if it is one, the "
                    "odds are far too high."
                )
            warnings.add(with_code(text, "shared-track"))
    kept = [neutrino for index, neutrino in enumerate(neutrinos) if index not in dropped]
    return kept, sorted(warnings)


def _unreadable_revisions(records: Sequence[Record]) -> dict[RecordKey, int]:
    """Return the highest unreadable revision of each neutrino that has one."""
    highest: dict[RecordKey, int] = {}
    for record in records:
        if isinstance(record, UnreadableRevision):
            highest[key_of(record)] = max(record.revision, highest.get(key_of(record), 0))
    return highest


def _indices_to_check(
    neutrinos: Sequence[Neutrino], neighbours: dict[int, list[int]], flagged_ids: set[str]
) -> list[int]:
    """Return the sorted indices of the records that may be duplicates, or have a flagged id.

    `flagged_ids` are the ids that have a retraction or an unreadable revision. Such records are
    usually few, so skipping all the others keeps a long list fast.
    """
    indices = {*neighbours, *with_shared_ids(neutrinos)}
    indices.update(*neighbours.values())
    indices.update(
        i
        for i, neutrino in enumerate(neutrinos)
        if neutrino.id in flagged_ids or neutrino.alias in flagged_ids
    )
    return sorted(indices)


def _have_identical_values(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records under a second apart have equal position, error and energy."""
    values = [(stream_of(n), n.ra_deg, n.dec_deg, n.sigma_deg, n.energy_gev) for n in (a, b)]
    return values[0] == values[1] and abs(a.time_s - b.time_s) < SAME_ID_S


def _newest(group: Sequence[Neutrino]) -> Neutrino:
    """Return the last record of the highest revision.

    IceCube's JSON notice is preferred to its VOEvent, since only the JSON updates the signalness.
    """
    revision = max(neutrino.revision for neutrino in group)
    group = [neutrino for neutrino in group if neutrino.revision == revision]
    if any(neutrino.form is RecordFormat.GCN_JSON for neutrino in group):
        group = [neutrino for neutrino in group if neutrino.form is not RecordFormat.VOEVENT]
    # Copies under other ids correct nothing, so the order of their arrival must not matter.
    last = group[-1]
    last_of_each_id = {neutrino.id: neutrino for neutrino in group}
    copies = [neutrino for neutrino in last_of_each_id.values() if is_copy(neutrino, last)]
    whole = [
        copy
        for copy in copies
        if (copy.ra_deg, copy.dec_deg) == (last.ra_deg, last.dec_deg)
        or not is_truncated_copy(copy, last)
    ]
    return min(whole, key=_copy_order)


def _copy_order(neutrino: Neutrino) -> tuple[bool, float, str, str]:
    """Return a sort key that is least for the copy to keep: one with an energy, if any."""
    return neutrino.energy_gev is None, neutrino.time_step_s, neutrino.detector, neutrino.id


def _repeat_notes(group: Sequence[Neutrino], note_revisions: bool) -> Iterator[str]:
    """Yield the warnings for a group of records that were merged into one neutrino."""
    several_ids = len({neutrino.id for neutrino in group}) > 1
    if several_ids or (note_revisions and len(group) > 1):
        yield REPEATED
    if several_ids and max(neutrino.time_step_s for neutrino in group) > _COARSE_STEP_S:
        yield TOO_COARSE
