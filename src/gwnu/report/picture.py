"""One picture of a result. As a program: a pickled Analysis in, a PNG out."""

import io
import os
import pickle
import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gwnu.formats.fields import is_mock
from gwnu.formats.output.summary import far_text, odds_text, p_text
from gwnu.model.result import Analysis, Result
from gwnu.report.sky_panels import COINCIDENT, GW, JOINT, OTHER, all_sky, zoom


def draw(analysis: Analysis) -> bytes:
    figure = Figure(figsize=(14, 8.8), dpi=100)
    grid = figure.add_gridspec(
        2, 2, width_ratios=(1.8, 1), height_ratios=(2.1, 1),
        left=0.06, right=0.975, top=0.85, bottom=0.07, wspace=0.2, hspace=0.3,
    )  # fmt: skip
    headline, details = _words(analysis.result)
    figure.text(0.06, 0.945, headline, fontsize=20, fontweight="bold", parse_math=False)
    figure.text(0.06, 0.905, details, fontsize=13, parse_math=False)
    all_sky(figure, grid[0, 0], analysis)
    zoom(figure, grid[0, 1], analysis)
    _timeline(figure.add_subplot(grid[1, 0]), analysis.result)
    _background(figure.add_subplot(grid[1, 1]), analysis)
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": "gwnu"})
    return png.getvalue()


def _words(result: Result) -> tuple[str, str]:
    count = sum(neutrino.coincident for neutrino in result.neutrinos)
    headline = f"{count or 'no'} coincident neutrino{'s' * (count > 1)}"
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
    details.append(f"{result.gw_time[:19].replace('T', ' ')} UTC")
    name = result.superevent_id or "GW"
    return f"{name}{' (mock)' * is_mock(name)}: {headline}", "   ·   ".join(details)


def _timeline(axes: Axes, result: Result) -> None:
    early_s, late_s = result.window_s
    margin_s = 0.02 * (late_s - early_s)
    axes.axvline(0, color=GW, linewidth=2)
    axes.annotate("GW", (0, 1.22), (4, 0), textcoords="offset points", color=GW, va="top")
    for number, neutrino in enumerate(result.neutrinos, start=1):
        colour, top = (
            COINCIDENT if neutrino.coincident else OTHER,
            (neutrino.dt_s, neutrino.membership),
        )
        axes.plot([neutrino.dt_s] * 2, [0, neutrino.membership], "-o", color=colour, markevery=[1])
        if len(result.neutrinos) <= 15:
            lift = (0, 6 + 11 * (number % 2) * (neutrino.membership < 0.5))  # neighbours alternate
            axes.annotate(
                str(number), top, lift, textcoords="offset points", color=colour, ha="center"
            )
    axes.set(
        xlim=(early_s - margin_s, late_s + margin_s),
        ylim=(-0.06, 1.25),
        yticks=(0, 0.5, 1),
        xlabel="Time after the GW (s)",
        ylabel="Membership",
    )
    if not result.coverage.complete:
        axes.set_title(
            f"Incomplete: {result.coverage.reason}", fontsize=10, loc="left", color=JOINT
        )
    axes.spines[["top", "right"]].set_visible(False)


def _background(axes: Axes, analysis: Analysis) -> None:
    result, background = analysis.result, analysis.background
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlabel="log₁₀ odds", ylabel="Chance from background")
    if not (background and background.p_value.size and result.p_value and result.log10_odds):
        words = "No trials were run" if result.p_value is None else "The odds are 0"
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
    os.nice(19)
    sys.stdout.buffer.write(draw(pickle.load(sys.stdin.buffer)))
