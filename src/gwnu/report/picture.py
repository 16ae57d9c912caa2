"""One picture of a result. As a program: the pickled arguments of `draw` in, a PNG out."""

import io
import os
import pickle
import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gwnu.io.fields import is_mock
from gwnu.io.notices import wording
from gwnu.io.notices.wording import far_text, odds_text, p_text
from gwnu.model.result import Analysis, Hosts, Result
from gwnu.report.labels import label_points
from gwnu.report.sky_panels import COINCIDENT, GW, HOST, JOINT, OTHER, all_sky, mark, zoom

_PLAINLY_NULL = 0.95  # a p-value, whose odds lie far to the left of the curve


def draw(analysis: Analysis, retracted: bool = False, name: str | None = None) -> bytes:
    return as_png(figure_of(analysis, retracted, name))


def as_png(figure: Figure) -> bytes:
    figure.savefig(png := io.BytesIO(), format="png", metadata={"Software": "gwnu"})
    return png.getvalue()


def figure_of(analysis: Analysis, retracted: bool = False, name: str | None = None) -> Figure:
    figure = Figure(figsize=(14, 8.8), dpi=100)
    grid = figure.add_gridspec(
        2, 2, width_ratios=(1.8, 1), height_ratios=(2.1, 1),
        left=0.06, right=0.975, top=0.85, bottom=0.07, wspace=0.2, hspace=0.3,
    )  # fmt: skip
    result = analysis.result
    headline, details = _words(result, name or result.superevent_id or "GW")
    if retracted:
        headline = f"{result.superevent_id}: retracted by LVK. Do not follow it up."
    figure.text(0.06, 0.945, headline, fontsize=20, fontweight="bold", parse_math=False)
    figure.text(0.06, 0.905, details, fontsize=13, parse_math=False)
    all_sky(figure, grid[0, 0], analysis)
    zoom(figure, grid[0, 1], analysis)
    left, right = grid[1, 0], grid[1, 1]
    if result.hosts:
        _hosts(figure.add_subplot(right), result.hosts)
        halves = left.subgridspec(1, 2, width_ratios=(1.3, 1), wspace=0.35)
        left, right = halves[0], halves[1]
    _timeline(timeline := figure.add_subplot(left), result)
    if not (result.coverage.complete or retracted):
        timeline.set_title(
            f"Incomplete: {result.coverage.reason}", fontsize=10, loc="left", color=JOINT
        )
    _background(figure.add_subplot(right), analysis)
    return figure


def _words(result: Result, name: str) -> tuple[str, str]:
    count = sum(neutrino.coincident for neutrino in result.neutrinos)
    headline = wording.count_text(count, "coincident neutrino")
    details = [f"odds {odds_text(result.log10_odds)}"]
    if result.p_value is None:
        headline = "significance not computed"
    else:
        details[:0] = [
            f"p-value {p_text(result.p_value, result.p_value_is_bound)}",
            f"false alarms {far_text(result.far_hz, result.p_population_is_bound)}",
        ]
    if count and (place := result.localisation):
        headline += f" at RA {place.ra_deg:.2f}°, Dec {place.dec_deg:+.2f}°"
        if place.distance_mpc:
            details.append(f"{place.distance_mpc:.0f} ± {place.distance_error_mpc:.0f} Mpc")
    elif result.e_iso_limit_erg:
        details.append(f"energy below {result.e_iso_limit_erg:.2g} erg")
    if wording.names_detectors(result.detectors):
        details.append(
            " + ".join(each.name for each in result.detectors if each.used) or "none heard"
        )
    details.append(wording.time_text(result.gw_time))
    return f"{name}{' (mock)' * is_mock(name)}: {headline}", "   ·   ".join(details)


def _timeline(axes: Axes, result: Result) -> None:
    early_s, late_s = result.window_s
    margin_s = 0.02 * (late_s - early_s)
    axes.axvline(0, color=GW, linewidth=2)
    axes.annotate("GW", (0, 1.38), (4, 0), textcoords="offset points", color=GW, va="top")
    shares = [wording.membership(result, neutrino) for neutrino in result.neutrinos]
    shown = any(share is not None for share in shares)
    tops = [
        (n.dt_s, (s or 0) if shown else 0.5) for n, s in zip(result.neutrinos, shares, strict=True)
    ]
    colours = [COINCIDENT if neutrino.coincident else OTHER for neutrino in result.neutrinos]
    for (dt_s, height), colour, each in zip(tops, colours, result.neutrinos, strict=True):
        axes.plot(
            [dt_s] * 2, [0, height], color=colour, markevery=[1], **mark(result, each.detector, "o")
        )
    axes.set(
        xlim=(early_s - margin_s, late_s + margin_s),
        ylim=(-0.06, 1.4),
        yticks=(0, 0.5, 1) if shown else (),
        xlabel="Time after the GW (s)",
        ylabel="Membership" if shown else "",
    )
    label_points(axes, tops, map(str, range(1, len(tops) + 1)), colours)
    axes.spines[["top", "right", *["left"] * (not shown)]].set_visible(False)


def _hosts(axes: Axes, hosts: Hosts) -> None:
    axes.set_axis_off()
    axes.set_title(
        wording.hosts_heading(hosts)[:75], fontsize=9, loc="left", color=HOST, parse_math=False
    )
    for rank, host in enumerate(hosts.galaxies):
        cells = (
            wording.host_mark(rank),
            host.name[:28],
            f"{wording.distance_text(host)} Mpc",
            wording.percent_text(host.share),
        )
        for x, side, text in zip(
            (0, 0.05, 0.84, 1), ("left", "left", "right", "right"), cells, strict=True
        ):
            axes.text(x, 0.93 - 0.108 * rank, text, ha=side, fontsize=9, parse_math=False)
    note = wording.HOST_CAVEAT if hosts.galaxies else wording.NO_HOST
    axes.text(0, 0.9 - 0.108 * len(hosts.galaxies), note, fontsize=9, color="#555")


def _background(axes: Axes, analysis: Analysis) -> None:
    result, background = analysis.result, analysis.background
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlabel="log₁₀ odds", ylabel="Chance from background")
    null = (result.p_value or 1) > _PLAINLY_NULL
    if null or not (
        background and background.p_value.size and result.p_value and result.log10_odds
    ):
        words = "No trials were run" if result.p_value is None else "Background explains it"
        axes.text(0.5, 0.5, words, ha="center", color=OTHER, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    x, p = background.log10_odds, background.p_value
    first = max(x[np.argmax(p < 0.8 * p[0])], x[-1] - 16)
    observed = np.clip(result.log10_odds, first - 4, x[-1] + 4)  # beyond, it sits at the edge
    axes.semilogy(x, p, color=OTHER)
    axes.plot(
        observed,
        result.p_value,
        "v" if result.p_value_is_bound else "o",
        color=JOINT,
        label="this event",
    )
    axes.set_xlim(min(first, observed) - 0.5, max(x[-1], observed) + 0.5)
    axes.legend(frameon=False, loc="lower left")
    axes.grid(alpha=0.3)


if __name__ == "__main__":
    os.nice(5)  # yields to notices; at 19 a busy machine would never finish the page
    sys.stdout.buffer.write(draw(*pickle.load(sys.stdin.buffer)))
