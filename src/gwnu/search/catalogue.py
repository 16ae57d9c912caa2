"""Background events, indexed so that trials can draw the ones that matter more often.

Every draw comes with its density relative to the plain one (any event, at any right ascension),
so these choices affect how fast an estimate converges and never what it converges to.
"""

import numpy as np

from gwnu.model.skymap import Floats, Ints
from gwnu.search.kernels.tracks import Tracks

# Events fall into classes by σ, each with a typical value, and into bands of declination.
CLASS_EDGES_RAD = np.radians([0.3, 0.7, 1.5, 3, 7])
CLASS_SIGMA_RAD = np.radians([0.25, 0.55, 1.1, 2.2, 5, 20])
DEC_BANDS = 90

# Events are drawn in proportion to these powers of their strength, which spreads the draws
# over the decades of the p-value.
POWERS = np.array([0, 0.4, 0.8, 1.2])

_FINE = 40  # steps in a band, in which a partner's range of declination is measured
_PARTNER_REACH = np.array([1.5, 3, 5])  # in units of the pair's σ


class Catalogue:
    """Tracks at right ascension 0, by class and then declination."""

    def __init__(self, tracks: Tracks, strength: Floats, per_window: float) -> None:
        """`strength` is roughly each event's signal over background, on any scale."""
        self.per_window = per_window
        steps = DEC_BANDS * _FINE
        kind = np.searchsorted(CLASS_EDGES_RAD, tracks["kappa"] ** -0.5)
        step = np.minimum((np.arcsin(tracks["z"]) / np.pi + 0.5) * steps, steps - 1).astype(int)
        key = kind * steps + step
        rank = np.argsort(key, kind="stable")
        self.tracks, self._kind, self._step = tracks[rank], kind[rank], step[rank]
        self.group = key[rank] // _FINE
        self._first = np.searchsorted(key[rank], np.arange(CLASS_SIGMA_RAD.size * steps + 1))
        relative = np.maximum(strength[rank] / strength.mean(), 1e-4)
        self.weight = relative ** POWERS[:, None]  # [power, event]
        self._summed = np.pad(self.weight.cumsum(axis=1), ((0, 0), (1, 0)))
        self.group_weight = np.diff(self._summed[:, self._first[::_FINE]], axis=1)
        self._partner_weight = 1 + 2 * self.weight[2] / self.weight[2].mean()
        self._partner_summed = np.append(0, self._partner_weight.cumsum())

    def draw_in_groups(self, power: int, groups: Ints, rng: np.random.Generator) -> Ints:
        first, stop = self._first[groups * _FINE], self._first[(groups + 1) * _FINE]
        return _draw_between(self._summed[power], first, stop, rng)

    def place(self, events: Ints, ra_rad: Floats) -> Tracks:
        tracks = self.tracks[events]
        tracks["y"] = tracks["x"] * np.sin(ra_rad)
        tracks["x"] *= np.cos(ra_rad)
        return tracks

    def draw_partners(self, anchors: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """An event close to each anchor, and its offset in right ascension (rad)."""
        first, stop, half_width, chance = (
            array.reshape(anchors.size, -1) for array in self._surroundings(anchors)
        )
        beyond = chance.cumsum(axis=1)[:, :-1] < rng.random((anchors.size, 1))
        box = np.arange(anchors.size), beyond.sum(axis=1)
        events = _draw_between(self._partner_summed, first[box], stop[box], rng)
        return events, half_width[box] * rng.uniform(-1, 1, anchors.size)

    def partner_density(self, anchors: Ints, events: Ints, offset_rad: Floats) -> Floats:
        """The density of `draw_partners`, relative to a plain draw."""
        of_class = np.arange(anchors.size), self._kind[events]
        first, stop, half_width, chance = (array[of_class] for array in self._surroundings(anchors))
        offset_rad = np.abs((offset_rad + np.pi) % (2 * np.pi) - np.pi)
        inside = (first <= events[:, None]) & (events[:, None] < stop)
        inside &= offset_rad[:, None] <= half_width
        weight = np.maximum(self._partner_summed[stop] - self._partner_summed[first], 1)
        density = np.sum(inside * chance / weight * np.pi / half_width, axis=1)
        return density * self._partner_weight[events] * self.tracks.size

    def _surroundings(self, anchors: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """Boxes about each anchor, as [anchor, class, reach].

        Gives each box's first and last event, half-width in right ascension, and chance.
        """
        steps, tracks = DEC_BANDS * _FINE, self.tracks[anchors]
        sigma = np.sqrt(1 / tracks["kappa"][:, None] + CLASS_SIGMA_RAD**2)
        reach = sigma[:, :, None] * _PARTNER_REACH
        span = (reach * (steps / np.pi)).astype(int) + 1
        step = self._step[anchors][:, None, None]
        origin = steps * np.arange(CLASS_SIGMA_RAD.size)[:, None]
        first = self._first[origin + np.maximum(step - span, 0)]
        stop = self._first[origin + np.minimum(step + span + 1, steps)]
        # Errs wide, and reaches all the way round before the box touches a pole.
        half_width = reach / np.maximum(tracks["x"], 1e-9)[:, None, None]
        half_width = np.minimum(half_width * (1 + 2.5 * half_width**4), np.pi)
        weight = self._partner_summed[stop] - self._partner_summed[first]
        chance = weight * half_width / (sigma[:, :, None] ** 1.6 * _PARTNER_REACH**2.4)
        return first, stop, half_width, chance / chance.sum(axis=(1, 2), keepdims=True)


def _draw_between(summed: Floats, first: Ints, stop: Ints, rng: np.random.Generator) -> Ints:
    at = summed[first] + rng.random(first.size) * (summed[stop] - summed[first])
    return np.clip(np.searchsorted(summed, at, side="right") - 1, first, stop - 1)
