"""Times the background trials, the commands, and the largest inputs."""

import math
from dataclasses import replace
from pathlib import Path

import healpy
import numpy as np

from benchmarks.common import (
    SCRATCH,
    maps,
    on_map,
    scattered,
    seconds,
    target_status,
    time_and_memory,
)
from gwnu import score
from gwnu.io.messages import read_messages
from gwnu.model.times import iso
from gwnu.search.significance.survival import LOG10_ODDS
from gwnu.simulate.neutrinos import scatter
from gwnu.simulate.search import SimulatedSearch
from gwnu.simulate.skymaps import unit_vector
from support.command import gwnu
from support.events import T0, event, lines, neutrino, search_with
from support.messages import fits_table
from support.pages import table


def trials():
    rows = []
    searches = [search_with(threads=threads) for threads in (1, 2)]
    for name, (_, candidate) in maps().items():

        def survival_function(search, candidate=candidate):
            return SimulatedSearch(search, candidate).trials().significance().quick

        one, two = seconds(
            *(lambda search=search: survival_function(search) for search in searches), repeats=11
        )
        survival = survival_function(searches[0])
        p = survival.at(math.log(10) * LOG10_ODDS[np.argmax(survival.p < 0.01)])
        met = p.error < 0.05 * p.value and two <= 0.5
        rows.append(
            [
                name,
                f"{p.error / p.value:.1%}",
                f"{one:.2f} s",
                f"{two:.2f} s, {target_status(met)}",
                f"{one / two:.2f}×, {target_status(one >= 1.7 * two)}",
            ]
        )
    return table(["map", "error at p = 0.01", "one core", "two cores", "speed-up"], rows)


def _flat_map(path):
    """Write a flat map of nside 1024 with distances, in which no two pixels are alike."""
    x, y, z = healpy.pix2vec(1024, np.arange(12 * 1024**2), nest=True)
    probability = np.exp(30 * (0.8 * x + 0.36 * y + 0.48 * z))
    columns = {
        "PROB": probability / probability.sum(),
        "DISTMU": 200 + 30 * y,
        "DISTSIGMA": 50 + z,
        "DISTNORM": 1 + z,
    }
    path.write_bytes(
        fits_table(columns, ORDERING="NESTED", NSIDE=1024, DATE_OBS=iso(T0)[:-1], INSTRUME="H1,L1")
    )


def others():
    path, candidate = maps()["typical"]
    listed, strong, flat = (Path(SCRATCH.name, name) for name in ("six", "strong", "flat.fits"))
    window = scattered(candidate, 6)
    listed.write_bytes(lines(*window))
    track = neutrino(t0=candidate.trigger.time_s, energy_gev=1e6)
    [track] = on_map(candidate, [track])
    strong.write_bytes(lines(*window, track, replace(track, id="twin", time_s=track.time_s + 5)))
    assert score(path, strong).p_value < 1e-3
    help_s, score_s, tail_s = seconds(
        lambda: gwnu("--help"),
        lambda: gwnu("score", path, listed),
        lambda: gwnu("score", path, strong),
        repeats=5,
    )
    rng = np.random.default_rng(0)
    prepared = event()
    positions = [scatter(unit_vector(120, 20), 0.2, rng) for _ in range(200)]
    multiplet = [
        neutrino(str(i), rng.uniform(-250, 250), ra_deg=ra, dec_deg=dec, sigma_deg=0.2)
        for i, (ra, dec) in enumerate(positions)
    ]
    rows = (
        f"{56000 + i / 300:.8f} {rng.uniform(2, 6):.4f} 0.5 {rng.uniform(0, 360):.4f} 1.5\n"
        for i in range(100_000)
    )
    season = ("# MJD[days] log10(E/GeV) AngErr[deg] RA[deg] Dec[deg]\n" + "".join(rows)).encode()
    odds_s, analysis_s, season_s = seconds(
        lambda: prepared.odds(multiplet),
        lambda: prepared.analyse(multiplet),
        lambda: read_messages(season),
        repeats=3,
    )
    _flat_map(flat)
    listed.write_bytes(lines(neutrino(ra_deg=24.2, dec_deg=28.7, energy_gev=800)))
    flat_s, flat_gb = time_and_memory("score", flat, listed, "--json", prints='"odds"')
    flat.unlink()
    measured = [
        ("`gwnu --help`", help_s, 0.3, "s"),
        ("`gwnu score`, warm cache", score_s, 1.2, "s"),
        ("the same where p < 1e-3, with the tail trials", tail_s, 10, "s"),
        ("odds of 200 neutrinos from one spot", odds_s, 1, "s"),
        ("the same with the joint map and limit", analysis_s, 1, "s"),
        ("reading a table of 100,000 neutrinos, in about a second", season_s, 1.5, "s"),
        ("`gwnu score` on a smooth flat map of nside 1024", flat_s, 15, "s"),
        ("its peak memory", flat_gb, 1.5, "GB"),
    ]
    return table(
        ["work", "measured", "target"],
        [[w, f"{v:.2f} {u}", f"{t} {u}, {target_status(v <= t)}"] for w, v, t, u in measured],
    )
