"""A catalogue's three plots."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv

from gwnu.batch.catalogue.results import Catalogue, PopulationLimit
from gwnu.io.notices.wording import count_text, p_text
from gwnu.report.labels import label_points
from gwnu.report.picture import as_png
from gwnu.report.sky_panels import COINCIDENT, GW, JOINT, OTHER

_ENERGY = "limit on $E_\\nu$ (erg)"
_MOST_NAMED = 15


def plots_of(catalogue: Catalogue, boundary: Sequence[PopulationLimit]) -> dict[str, bytes]:
    """By file name. `boundary` is the limit at many α."""
    figures = [Figure(figsize=(8.4, 6), dpi=100, layout="constrained") for _ in range(3)]
    first, second, third = panels = [figure.add_subplot() for figure in figures]
    _p_values(first, catalogue)
    _by_distance(second, catalogue)
    _excluded(third, boundary, sum(not event.not_in_limits for event in catalogue.events))
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
    names = "p_values.png", "limits.png", "excluded.png"
    return dict(zip(names, map(as_png, figures), strict=True))


def _nothing(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, ha="center", color=OTHER, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _p_values(axes: Axes, catalogue: Catalogue) -> None:
    axes.set(xlabel="p-value expected from background", ylabel="p-value of the event")
    if catalogue.p_value_smallest is None:
        return _nothing(axes, "No p-values")
    events, count = catalogue.events, len(catalogue.events)
    # The k-th smallest of N uniform numbers has a beta distribution.
    rank = np.arange(1, count + 1)
    low, expected, high = (betaincinv(rank, count + 1 - rank, q) for q in (0.025, 0.5, 0.975))
    p, bound = np.array([(event.p_value, event.p_value_is_bound) for event in events]).T
    axes.fill_between(expected, low, high, color=OTHER, alpha=0.25, label="95% of background")
    axes.loglog([expected[0] / 1.5, 1], [expected[0] / 1.5, 1], color=OTHER, label="uniform")
    for chosen, mark, label in (
        (bound == 0, "o", "events; 1 if no neutrino is near"),
        (bound == 1, "v", "upper bounds"),
    ):
        if chosen.any():
            axes.plot(expected[chosen], p[chosen], mark, color=JOINT, markersize=4, label=label)
    label_points(axes, [(expected[0], p[0])], [events[0].name], [COINCIDENT])
    smallest = p_text(catalogue.p_value_smallest, catalogue.p_value_smallest_is_bound)
    stacked = p_text(catalogue.p_value_stacked, catalogue.p_value_stacked_is_bound)
    axes.set_title(
        f"{count_text(count, 'event')}. p-values: smallest {smallest}, stacked {stacked}"
    )
    axes.legend(frameon=False, loc="lower right")
    return None


def _by_distance(axes: Axes, catalogue: Catalogue) -> None:
    axes.set(xlabel="mean distance of the GW (Mpc)", ylabel=_ENERGY)
    points = [
        (event.name, event.distance_mpc, event.e_iso_limit_erg)
        for event in catalogue.events
        if event.distance_mpc and event.e_iso_limit_erg
    ]
    if not points:
        return _nothing(axes, "No event has both a limit and a distance")
    _, distance_mpc, limit_erg = zip(*points, strict=True)
    axes.loglog(distance_mpc, limit_erg, "v", color=GW, label="one event, if it is real")
    if together := catalogue.limits[0].e_iso_limit_erg:
        axes.axhline(together, color=JOINT, label="all together, if every source emits")
    axes.margins(0.12)
    axes.autoscale_view()
    named = points if len(points) <= _MOST_NAMED else [min(points, key=lambda point: point[2])]
    places, names = [each[1:] for each in named], (each[0] for each in named)
    label_points(axes, places, names, [COINCIDENT] * len(places))
    axes.set_title(f"{len(points)} of {count_text(len(catalogue.events), 'event')}")
    axes.legend(frameon=False, loc="upper left")
    return None


def _excluded(axes: Axes, boundary: Sequence[PopulationLimit], count: int) -> None:
    axes.set(xlabel="$E_\\nu$ (erg)", ylabel="α, the share of sources that emit it")
    axes.set_title(
        f"Where the likelihood of {count_text(count, 'event')} is under a tenth of its peak"
    )
    if not (
        edge := [(each.e_iso_limit_erg, each.alpha) for each in boundary if each.e_iso_limit_erg]
    ):
        return _nothing(axes, "Nothing is excluded")
    energy_erg, alpha = np.array(edge).T
    right_erg = 10 * energy_erg.max()
    axes.fill_betweenx(alpha, energy_erg, right_erg, color=JOINT, alpha=0.25, label="excluded")
    axes.loglog(energy_erg, alpha, color=JOINT)
    axes.set(xlim=(energy_erg.min() / 10, right_erg), ylim=(min(alpha.min() / 2, 0.1), 1))
    axes.legend(frameon=False, loc="lower left")
    return None
