"""What the studies share."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from gwnu.io.gw.candidate import read_candidate
from gwnu.search.analysis import EventSearch
from gwnu.search.significance.survival import LOG10_ODDS
from gwnu.simulate.neutrinos import background
from support.data import DATA
from support.pages import DOCS

SHARP = DATA / "skymaps/S190814bv/bayestar.v1.multiorder.fits"
BROAD = DATA / "skymaps/S230529ay/bayestar.v1.multiorder.fits"


def real_maps(count):
    """BAYESTAR maps of different events, spread evenly through the folder."""
    paths = {path.parent: path for path in sorted(DATA.glob("skymaps/*/bayestar*.multiorder.fits"))}
    chosen = np.linspace(0, len(paths) - 1, count).round().astype(int)
    return [read_candidate(list(paths.values())[i], None) for i in chosen]


def prepare(search, candidate):
    return EventSearch(search, candidate.trigger, candidate.skymap)


def simulated_background(streams, time_s, rng):
    """In the window, each event at an azimuth of its own time."""
    return [n for s in streams for n in background(s, time_s - 500, time_s + 500, s.rate_hz, rng)]


def p_value(event, ln_odds):
    """As a result would give it, once any deep trials have run."""
    significance = event.trials().significance()
    if significance.needs_tail(ln_odds):
        significance.run_tail()
    return significance.p_value(ln_odds).value


def ln_odds_at(curve, p):
    return math.log(10) * np.interp(-math.log(p), -np.log(curve.p), LOG10_ODDS[: curve.p.size])


def counts_below(p, levels=(0.1, 0.01, 0.001)):
    for level in levels:
        count, expected = np.sum(p <= level), p.size * level
        pull = (count - expected) / np.sqrt(expected * (1 - level))
        yield f"{p.size:,}", level, count, f"{expected:.1f}", f"{pull:+.1f}"


def halved(season, parity):
    """With every second event of its record."""
    names = "below_horizon_deg", "log10_energy", "sigma_deg"
    return replace(season, **{name: getattr(season, name)[parity::2] for name in names})


def panels(count):
    figure = Figure(figsize=(4.6 * count, 3.8), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    for each in axes:
        each.grid(alpha=0.3)
    return figure, axes


def save(figure, name):
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100, metadata={"Software": None})
