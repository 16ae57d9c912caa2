"""Labels for points of a plot, none of which prints over another."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

_MOST_POINTS = 15  # more would hide what they label
_RING_PLACES = 24
_CHARACTER_PX, _LINE_PX, _LIFT_PT = 7.5, 15, 5


def label_points(
    axes: Any, points: Sequence[Any], texts: Iterable[str], colours: Sequence[str]
) -> None:
    """Points whose labels would touch share one, as "1, 2". The axes' limits must be final."""
    if not 0 < len(points) <= _MOST_POINTS:
        return
    axes.apply_aspect()
    words, pixels = list(texts), axes.transData.transform(np.array(points, float))
    groups = [[i] for i in range(len(points))]

    def text(group: list[int]) -> str:
        return ", ".join(words[i] for i in group)

    def top(group: list[int]) -> int:
        return max(group, key=lambda i: pixels[i, 1])

    def touch(a: list[int], b: list[int]) -> bool:
        across, up = np.abs(pixels[top(a)] - pixels[top(b)])
        return up < _LINE_PX and across < _CHARACTER_PX * (len(text(a) + text(b)) / 2 + 1)

    while pair := next(((a, b) for a in groups for b in groups if a < b and touch(a, b)), None):
        groups = [*(group for group in groups if group not in pair), sorted(pair[0] + pair[1])]
    for group in groups:
        axes.annotate(
            text(group), points[top(group)], (0, _LIFT_PT), textcoords="offset points",
            color=min(colours[i] for i in group), fontsize=9, ha="center", va="bottom",
        )  # fmt: skip


def label_around(axes: Any, points: Sequence[Any], texts: Iterable[str], colour: str) -> None:
    """For points that crowd the middle: each label takes a free place on a ring, with a line."""
    turn = np.linspace(0, 2 * np.pi, _RING_PLACES, endpoint=False)
    ring = 0.5 + 0.42 * np.column_stack([np.cos(turn), np.sin(turn)])
    spots = axes.transLimits.transform(np.array(points, float))
    _, places = linear_sum_assignment(cdist(spots, ring))  # the shortest lines never cross
    line = {"arrowstyle": "-", "color": colour, "linewidth": 0.6}
    for text, point, place in zip(texts, points, ring[places], strict=True):
        axes.annotate(
            text, point, place, textcoords="axes fraction", arrowprops=line, color=colour,
            fontsize=10, ha="center", va="center",
        )  # fmt: skip
