"""Background events, indexed so that trials can draw the ones that matter more often.

Every draw comes with its density relative to the plain one (any event, at any azimuth),
so these choices affect how fast an estimate converges and never what it converges to.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwnu.model.skymap import Floats, Ints
from gwnu.search.likelihood.kernels.tracks import Tracks

# A detector's events fall into classes by σ, each with a typical value, and into bands of
# depression. A kind is one class of one detector, and a group one band of one kind.
CLASS_EDGES_RAD = np.radians([0.3, 0.7, 1.5, 3, 7])
CLASS_SIGMA_RAD = np.radians([0.25, 0.55, 1.1, 2.2, 5, 20])
ZENITH_BANDS = 90

# Events are drawn in proportion to these powers of their strength, which spreads the draws
# over the decades of the p-value.
POWERS = np.array([0, 0.4, 0.8, 1.2])

_FINE = 40  # steps in a band, in which a partner's range of depression is measured
_STEPS = ZENITH_BANDS * _FINE
_PARTNER_REACH = np.array([1.5, 3, 5])  # in units of the pair's σ


class Boxes(NamedTuple):
    """Where partners are sought about some anchors, as [anchor, kind, reach]."""

    first: Ints  # of the box's events
    stop: Ints
    half_width: Floats  # in azimuth, rad
    chance: Floats
    azimuth: Floats  # [anchor, detector]: the anchor's own, as each detector sees it


class EventPool:
    """Tracks at azimuth 0 in their detector's frame, by kind and then depression."""

    def __init__(
        self, tracks: Sequence[Tracks], strengths: Sequence[Floats], per_window: Sequence[float]
    ) -> None:
        """All by detector. A strength is roughly an event's signal over background."""
        self.per_window = sum(per_window)
        sizes, events, strength = (
            [*map(len, tracks)],
            np.concatenate(tracks),
            np.concatenate(strengths),
        )
        # How often each event comes, relative to the mean.
        often = np.repeat(np.divide(per_window, sizes) * (events.size / self.per_window), sizes)
        self._kind_sigma = np.tile(CLASS_SIGMA_RAD, len(sizes))
        kind = np.searchsorted(CLASS_EDGES_RAD, events["kappa"] ** -0.5)
        kind += CLASS_SIGMA_RAD.size * np.repeat(np.arange(len(sizes)), sizes)
        key = kind * _STEPS + _step_of(events["z"])
        rank = np.argsort(key, kind="stable")
        self.tracks, self._kind, self.often = events[rank], kind[rank], often[rank]
        self.group, self.detector = key[rank] // _FINE, self._kind // CLASS_SIGMA_RAD.size
        self._first = np.searchsorted(key[rank], np.arange(self._kind_sigma.size * _STEPS + 1))
        relative = np.maximum(strength[rank] / (np.mean(strength * often) + 1e-300), 1e-4)
        self.weight = relative ** POWERS[:, None]  # [power, event]
        self._summed = np.pad((self.weight * self.often).cumsum(axis=1), ((0, 0), (1, 0)))
        self.group_weight = np.diff(self._summed[:, self._first[::_FINE]], axis=1)
        self._partner_weight = 1 + 2 * self.weight[2] / np.mean(self.weight[2] * self.often)
        self._partner_summed = np.append(0, (self._partner_weight * self.often).cumsum())

    def draw_in_groups(self, power: int, groups: Ints, rng: np.random.Generator) -> Ints:
        first, stop = self._first[groups * _FINE], self._first[(groups + 1) * _FINE]
        return _draw_between(self._summed[power], first, stop, rng)

    def place(self, events: Ints, azimuth_rad: Floats, frames: Floats) -> Tracks:
        """On the sky, given each detector's frame."""
        tracks, axes = self.tracks[events], frames[self.detector[events]]
        flat = tracks["x"]
        local = np.stack([flat * np.cos(azimuth_rad), flat * np.sin(azimuth_rad), tracks["z"]], -1)
        directions = np.einsum("...i,...ij->...j", local, axes)
        for axis, name in enumerate("xyz"):
            tracks[name], tracks[f"nadir_{name}"] = directions[..., axis], axes[..., 2, axis]
        return tracks

    def surroundings(self, anchors: Tracks, frames: Floats) -> Boxes:
        """About tracks on the sky, in every detector."""
        directions = np.stack([anchors[axis] for axis in "xyz"], axis=-1)
        x, y, z = np.einsum("kij,aj->iak", frames, directions)
        sigma = np.sqrt(1 / anchors["kappa"][:, None] + self._kind_sigma**2)
        reach = sigma[:, :, None] * _PARTNER_REACH
        span = (reach * (_STEPS / np.pi)).astype(int) + 1
        step, flat = (
            np.repeat(each, CLASS_SIGMA_RAD.size, axis=1)[:, :, None]
            for each in (_step_of(z), np.hypot(x, y))
        )
        origin = _STEPS * np.arange(self._kind_sigma.size)[:, None]
        first = self._first[origin + np.maximum(step - span, 0)]
        stop = self._first[origin + np.minimum(step + span + 1, _STEPS)]
        # Errs wide, and reaches all the way round before the box touches a pole.
        half_width = reach / np.maximum(flat, 1e-9)
        half_width = np.minimum(half_width * (1 + 2.5 * np.square(half_width**2)), np.pi)
        weight = self._partner_summed[stop] - self._partner_summed[first]
        chance = weight * half_width / (sigma[:, :, None] ** 1.6 * _PARTNER_REACH**2.4)
        chance /= chance.sum(axis=(1, 2), keepdims=True)
        return Boxes(first, stop, half_width, chance, np.arctan2(y, x))

    def draw_partners(self, boxes: Boxes, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """An event close to each anchor, and its azimuth (rad)."""
        count = len(boxes.first)
        first, stop, half_width, chance = (array.reshape(count, -1) for array in boxes[:4])
        beyond = chance.cumsum(axis=1)[:, :-1] < rng.random((count, 1))
        box = np.arange(count), beyond.sum(axis=1)
        events = _draw_between(self._partner_summed, first[box], stop[box], rng)
        azimuth = boxes.azimuth[box[0], self.detector[events]]
        return events, (azimuth + half_width[box] * rng.uniform(-1, 1, count)) % (2 * np.pi)

    def partner_density(self, boxes: Boxes, events: Ints, azimuth_rad: Floats) -> Floats:
        """The density of `draw_partners`, relative to a plain draw."""
        each = np.arange(events.size)
        first, stop, half_width, chance = (array[each, self._kind[events]] for array in boxes[:4])
        offset_rad = azimuth_rad - boxes.azimuth[each, self.detector[events]]
        offset_rad = np.abs((offset_rad + np.pi) % (2 * np.pi) - np.pi)
        inside = (first <= events[:, None]) & (events[:, None] < stop)
        inside &= offset_rad[:, None] <= half_width
        weight = np.maximum(self._partner_summed[stop] - self._partner_summed[first], 1e-30)
        density = np.sum(inside * chance / weight * np.pi / half_width, axis=1)
        return density * self._partner_weight[events] * self.tracks.size


def _step_of(cos_nadir: Floats) -> Ints:
    position = (np.arcsin(cos_nadir.clip(-1, 1)) / np.pi + 0.5) * _STEPS
    return np.minimum(position, _STEPS - 1).astype(int)


def _draw_between(summed: Floats, first: Ints, stop: Ints, rng: np.random.Generator) -> Ints:
    at = summed[first] + rng.random(first.size) * (summed[stop] - summed[first])
    return np.clip(np.searchsorted(summed, at, side="right") - 1, first, stop - 1)
