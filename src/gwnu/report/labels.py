"""Labels the points of a plot so that no label overlaps another."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

_MAX_POINTS = 15  # more labels would hide the points
_RING_SLOTS = 24
_CHARACTER_PX = 7.5  # the width of one character
_LINE_PX = 15  # the height of a label
_LIFT_PT = 5  # the gap between a point and its label


def label_points(
    axes: Any, points: Sequence[Any], texts: Iterable[str], colours: Sequence[str]
) -> None:
    """Put a label above each point, merging labels that would overlap into one, as "1, 2".

    The axes' limits must be final. Nothing is drawn if there are more than `_MAX_POINTS` points.
    """
    if not 0 < len(points) <= _MAX_POINTS:
        return
    axes.apply_aspect()
    labels = list(texts)
    pixels = axes.transData.transform(np.array(points, float))
    groups = [[i] for i in range(len(points))]

    def text(group: list[int]) -> str:
        return ", ".join(labels[i] for i in group)

    def highest_point(group: list[int]) -> int:
        return max(group, key=lambda i: pixels[i, 1])

    def overlap(a: list[int], b: list[int]) -> bool:
        dx_px, dy_px = np.abs(pixels[highest_point(a)] - pixels[highest_point(b)])
        return dy_px < _LINE_PX and dx_px < _CHARACTER_PX * (len(text(a) + text(b)) / 2 + 1)

    def overlapping_pair() -> tuple[list[int], list[int]] | None:
        return next(((a, b) for a in groups for b in groups if a < b and overlap(a, b)), None)

    while pair := overlapping_pair():
        groups = [*(group for group in groups if group not in pair), sorted(pair[0] + pair[1])]
    for group in groups:
        axes.annotate(
            text(group), points[highest_point(group)], (0, _LIFT_PT), textcoords="offset points",
            color=min(colours[i] for i in group), fontsize=9, ha="center", va="bottom",
        )  # fmt: skip


def label_around(axes: Any, points: Sequence[Any], texts: Iterable[str], colour: str) -> None:
    """Put the labels on a ring around the centre of the axes, each with a line to its point.

    This suits points that crowd the centre. There may be at most `_RING_SLOTS` of them.
    """
    angles = np.linspace(0, 2 * np.pi, _RING_SLOTS, endpoint=False)
    ring = 0.5 + 0.42 * np.column_stack([np.cos(angles), np.sin(angles)])
    axes_points = axes.transLimits.transform(np.array(points, float))
    _, slots = linear_sum_assignment(cdist(axes_points, ring))  # The shortest lines never cross.
    line = {"arrowstyle": "-", "color": colour, "linewidth": 0.6}
    for text, point, position in zip(texts, points, ring[slots], strict=True):
        axes.annotate(
            text, point, position, textcoords="axes fraction", arrowprops=line, color=colour,
            fontsize=10, ha="center", va="center",
        )  # fmt: skip
