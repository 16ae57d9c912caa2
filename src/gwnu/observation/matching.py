"""Finds the records that describe the same neutrino."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gwnu.model.events import Neutrino, Record, Sample
from gwnu.model.skymap import separation_deg
from gwnu.model.times import times_agree

MAX_DUPLICATE_OFFSET_S = 1000.0  # the largest time difference between two records of one neutrino
SAME_ID_S = 1.0  # two reconstructions of one event may differ in time by this much

# Two records are copies of one track if they agree this well in time, position and energy.
_COPY_S = 0.1 + 1e-6  # the addition allows for rounding in POSIX times
_COPY_DEG = 0.1 + 1e-6
_COPY_ENERGY_FRACTION = 0.1
# A time with a larger step than this is coarse. A time that is wrong by this much moves the odds
# by 1%.
COARSE_TIME_S = 10.0
_OTHER_ENERGY_RATIO = 1.3  # energies that differ by more are not roundings of one value
# The largest separation of two records of one neutrino, in units of their combined error. 99% of
# pairs of independent reconstructions of one event are this close.
_MAX_SIGMAS = 3.0
# The floor on each error in that test. Smaller errors omit systematics, and positions are rounded.
_MIN_SIGMA_DEG = 0.2
# A record is compared with at most this many others on each side in time, and keeps at most
# _MAX_NEIGHBOURS on each side. That bounds the work for a storm.
_MAX_COMPARISONS = 500
_MAX_NEIGHBOURS = 16
# In a storm of poorly localised tracks, each lies within the errors of many others. So a record
# with this many neighbours keeps only those within _CROWD_DEG.
_CROWD = 9
_CROWD_DEG = 5.0

_Values = tuple[float, float, float | None]  # RA and declination in degrees, and energy in GeV
RecordKey = tuple[Sample, bool, str, str]  # sample, whether it is a test, detector, id


def could_share_an_id(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records are close enough in time to be of one event."""
    return abs(a.time_s - b.time_s) <= SAME_ID_S or _simultaneous(a, b)


def is_same_neutrino(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records of one detector describe one neutrino, whatever their ids.

    They must have the same sample and test flag. Then they match if they are copies, or if their
    times agree to the precision written and their positions agree within their errors or differ
    only by truncation. A coarse time is not enough to match records that differ in all else.
    """
    if stream_of(a) != stream_of(b):
        return False
    if is_copy(a, b):
        return True
    if not _simultaneous(a, b) or _share_only_a_coarse_time(a, b):
        return False
    return _sigmas_apart(a, b) <= _MAX_SIGMAS or is_truncated_copy(a, b) or is_truncated_copy(b, a)


def is_copy(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records agree within 0.1 s, 0.1° and, if both have an energy, 10%."""
    if abs(a.time_s - b.time_s) > _COPY_S:
        return False
    return have_same_values(
        (a.ra_deg, a.dec_deg, a.energy_gev), (b.ra_deg, b.dec_deg, b.energy_gev)
    )


def have_same_values(a: _Values, b: _Values) -> bool:
    """Return whether two records agree within 0.1° and, if both have an energy, 10%."""
    if a[2] and b[2] and abs(a[2] - b[2]) > _COPY_ENERGY_FRACTION * max(a[2], b[2]):
        return False
    return separation_deg(a[0], a[1], b[0], b[1]) <= _COPY_DEG


def is_truncated_copy(copy: Neutrino, original: Neutrino) -> bool:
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


def stream_of(record: Record) -> tuple[Sample, bool, str]:
    """Return the sample, test flag and detector. Only records equal in these can be duplicates."""
    return record.sample, record.test, record.detector


def key_of(record: Record) -> RecordKey:
    """Return the record's stream and id, which together identify a neutrino."""
    return *stream_of(record), record.id


def with_shared_ids(neutrinos: Sequence[Neutrino]) -> list[int]:
    """Return the indices of the records whose id occurs more than once."""
    counts = Counter([neutrino.id for neutrino in neutrinos])
    if len(counts) == len(neutrinos):
        return []
    return [i for i, neutrino in enumerate(neutrinos) if counts[neutrino.id] > 1]


def find_neighbours(neutrinos: Sequence[Neutrino]) -> dict[int, list[int]]:
    """Map a record's index to the indices of the other records that could match it.

    Those are within a second of it, or within its time step if that is longer, and are near enough
    on the sky for `is_same_neutrino`. A record without any gets no entry.
    """
    if len(neutrinos) < 2:
        return {}
    time_s = np.array([neutrino.time_s for neutrino in neutrinos])
    order = np.argsort(time_s, kind="stable")
    time_s = time_s[order]
    tolerance_s = np.array([neutrino.time_step_s for neutrino in neutrinos])[order].clip(SAME_ID_S)
    if (np.diff(time_s) > tolerance_s.max()).all():
        return {}
    ra_deg, dec_deg, sigma_deg = np.array([(n.ra_deg, n.dec_deg, n.sigma_deg) for n in neutrinos])[
        order
    ].T
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    x, y, z = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)
    sigma_deg = sigma_deg.clip(_MIN_SIGMA_DEG)
    found: dict[int, list[tuple[int, float]]] = defaultdict(list)  # (index, angle in degrees)
    for direction in (-1, 1):
        i = np.arange(order.size)  # the records, by rank in time, that may have more neighbours
        counts = np.zeros(order.size, int)
        for lag in range(direction, direction * _MAX_COMPARISONS, direction):
            i = i[(i + lag >= 0) & (i + lag < order.size) & (counts[i] < _MAX_NEIGHBOURS)]
            i = i[np.abs(time_s[i + lag] - time_s[i]) <= tolerance_s[i]]
            if not i.size:
                break
            j = i + lag
            angle_deg = np.degrees(np.arccos((x[i] * x[j] + y[i] * y[j] + z[i] * z[j]).clip(-1, 1)))
            is_near = angle_deg <= 1.001 * _MAX_SIGMAS * np.hypot(sigma_deg[i], sigma_deg[j])
            is_near |= (ra_deg[i] == ra_deg[j]) | (dec_deg[i] == dec_deg[j])
            counts[i[is_near]] += 1
            columns = order[i[is_near]], order[j[is_near]], angle_deg[is_near]
            for index, other, angle in zip(*(column.tolist() for column in columns), strict=True):
                found[index].append((other, angle))
    return {
        index: [other for other, angle in others if len(others) < _CROWD or angle <= _CROWD_DEG]
        for index, others in sorted(found.items())
    }


def group_records(
    neutrinos: Sequence[Neutrino], indices: Sequence[int], neighbours: dict[int, list[int]]
) -> Iterable[list[int]]:
    """Partition the sorted `indices` into one ascending list for each neutrino, by union-find."""
    parent = {i: i for i in indices}

    def root(i: int) -> int:
        while parent[i] != i:
            parent[i] = parent[parent[i]]
            i = parent[i]
        return i

    first_with_id: dict[RecordKey, int] = {}
    by_id = [(i, first_with_id.setdefault(key_of(neutrinos[i]), i)) for i in indices]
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
            if (j in finest or j not in neighbours) and is_same_neutrino(record, neutrinos[j])
        ]
        yield from ((i, j) for j in matches if is_copy(record, neutrinos[j]))
        # The best match has the same id or, failing that, the nearest position.
        matches.sort(
            key=lambda j: (neutrinos[j].id != record.id, _sigmas_apart(record, neutrinos[j]))
        )
        anchors = [finest.get(j, neutrinos[j]) for j in matches]
        finest[i] = anchors[0] if anchors else record
        for j, anchor in zip(matches, anchors, strict=True):
            if anchor is finest[i] or _simultaneous(anchor, finest[i]):
                yield i, j


def _simultaneous(a: Neutrino, b: Neutrino) -> bool:
    """Return whether two records' times agree to the precision with which they were written."""
    return times_agree(a.time_s, a.time_step_s, b.time_s, b.time_step_s)


def _share_only_a_coarse_time(a: Neutrino, b: Neutrino) -> bool:
    """Return whether a time is coarse, and the ids, times, positions and energies all differ."""
    if max(a.time_step_s, b.time_step_s) <= COARSE_TIME_S or not (a.energy_gev and b.energy_gev):
        return False
    return (
        a.id != b.id
        and abs(a.time_s - b.time_s) > SAME_ID_S
        and max(a.energy_gev, b.energy_gev) > _OTHER_ENERGY_RATIO * min(a.energy_gev, b.energy_gev)
        and separation_deg(a.ra_deg, a.dec_deg, b.ra_deg, b.dec_deg) > _COPY_DEG
    )


def _sigmas_apart(a: Neutrino, b: Neutrino) -> float:
    """Return the angle between two records, in units of their errors added in quadrature."""
    sigma_deg = math.hypot(max(a.sigma_deg, _MIN_SIGMA_DEG), max(b.sigma_deg, _MIN_SIGMA_DEG))
    return separation_deg(a.ra_deg, a.dec_deg, b.ra_deg, b.dec_deg) / sigma_deg


def _is_prefix(short: float, full: float) -> bool:
    """Return whether the digits of `full` start with those of `short`."""
    return repr(full).startswith(repr(short).removesuffix(".0"))
