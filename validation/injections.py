"""How often injected sources are found, on real maps, in simulated background."""

import numpy as np

from gwnu.batch.sensitivity.maps import MapMaker
from gwnu.batch.sensitivity.results import FOUND, THREE_SIGMA
from gwnu.batch.sensitivity.review import pooled
from gwnu.batch.sensitivity.tasks import NEUTRINO_COUNTS, StudyMap
from gwnu.io.provenance import Checksums
from gwnu.search.likelihood.kernels.overlap import overlaps
from gwnu.search.significance.group_terms import COARSE
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.trials import Trials
from gwnu.simulate.injection import Injector
from gwnu.simulate.sources import REFERENCE_ERG
from support import dr2
from support.detectors import REFERENCE, reference_search
from support.events import default_search
from support.pages import table
from validation.common import (
    at_distance,
    fraction_text,
    neutrino_counts,
    panels,
    percent_text,
    prepare,
    quick_p_value,
    real_maps,
    save,
    study_runner,
)

DISTANCES_MPC, LEVELS = (25, 50, 100, 200, 400, 800), (FOUND, THREE_SIGMA)
STATISTICS = ("full odds", "one-neutrino terms", "sky overlap")


def _from_dr2(sources, index, times_s, rng):
    """Return tracks as `Injector.signal` does, but from IceCube's own simulation."""
    return dr2.draw_tracks(sources.directions[index], times_s, 2, rng)


def singles(maps=8, each=400):
    """Score the same sources of one neutrino, with each model and each way to draw its track."""
    rng, outcomes = np.random.default_rng(2), {}
    for candidate in real_maps(maps):
        default = Injector(default_search(), candidate)
        ten_year = Injector(reference_search("icecube"), candidate)
        ideal = Injector(default_search(), candidate, as_odds_assume=True)
        sources, *_ = ten_year.sources_with_neutrinos(each, rng)
        for model, injector, origin, signal in (
            ("the paper's", default, "the stand-in", default.signal),
            ("the paper's", default, "the ten-year response", ten_year.signal),
            ("the paper's", default, "IceCube's simulation", _from_dr2),
            ("the paper's", default, "true energies, Gaussian errors", ideal.signal),
            ("with the response", ten_year, "the ten-year response", ten_year.signal),
            ("with the response", ten_year, "IceCube's simulation", _from_dr2),
        ):
            for index in range(each):
                [track] = signal(sources, index, injector.signal_times_s(1, rng), rng)
                ln_odds = injector.event.odds([track, *injector.background(rng)]).ln_odds
                outcome = track.energy_gev / 1e3, quick_p_value(injector.event.trials(), ln_odds)
                outcomes.setdefault((model, origin), []).append(outcome)
    rows = []
    for names, outcome in outcomes.items():
        energy_tev, p = np.transpose(outcome)
        quantiles = ", ".join(f"{x:.3g}" for x in np.quantile(energy_tev, [0.1, 0.5, 0.9]))
        rows.append([*names, quantiles, *(fraction_text(p < level) for level in LEVELS)])
    found = (f"p < {level}" for level in LEVELS)
    return table(["model", "tracks from", "TeV: 10%, 50%, 90%", *found], rows)


def with_arca(maps=10, each=100):
    searches = reference_search("icecube"), reference_search(*REFERENCE)
    specs = [MapMaker(search.settings, Checksums()).latest for search in searches]
    rng, rows = np.random.default_rng(3), []
    for distance in (50, 100, 200, 400):
        candidates = [at_distance(candidate, distance) for candidate in real_maps(maps)]
        cells = []
        for spec in specs:
            study_maps = [StudyMap("a real map", one, spec, 1 / maps) for one in candidates]
            with study_runner() as runner:
                parts = runner.inject(f"{distance} Mpc", study_maps, each, with_5_sigma=False)
            injections = pooled(study_maps, parts, maps_are_drawn=False)
            found = (injections.found(level, REFERENCE_ERG) for level in LEVELS)
            cells.append(" / ".join(percent_text(*estimate) for estimate in found))
        expected = [Injector(searches[1], one).sources(10_000, rng).expected for one in candidates]
        in_both = np.prod(-np.expm1(-np.hstack(expected)), axis=0)
        rows.append([distance, *cells, f"{in_both.mean():.1%}"])
    return table(["Mpc", "IceCube", "with ARCA230, simulated", "give a neutrino in each"], rows)


def _overlap(event, tracks):
    return overlaps(
        event.hypotheses.sky.kernel, 0, tracks, np.arange(tracks.size)[:, None].copy(), COARSE
    )


def _overlap_null(event, rng, windows=60_000):
    """Return Σ ∫ P_gw PSF dΩ over the neutrinos of each of many background windows."""
    pool = default_search().network().pool()
    window = np.repeat(np.arange(windows), rng.poisson(pool.per_window, windows))
    events = rng.integers(pool.tracks.size, size=window.size)
    tracks = pool.place(events, rng.uniform(0, 2 * np.pi, window.size), np.eye(3)[None])
    return np.bincount(window, _overlap(event, tracks), windows)


def efficiency(maps=10, each=200):
    search = default_search()
    rng = np.random.default_rng(1)
    by_distance = {distance: [] for distance in DISTANCES_MPC}
    for candidate in real_maps(maps):
        time_s, null = candidate.trigger.time_s, _overlap_null(prepare(search, candidate), rng)
        for distance, outcomes in by_distance.items():
            injector = Injector(search, at_distance(candidate, distance))
            event, sources = injector.event, injector.sources(each, rng)
            singles = Trials(event.hypotheses).survival_function(
                TrialPlan.quick(12_000)._replace(pairs=0), seed=0, threads=2
            )
            counts = neutrino_counts(sources, REFERENCE_ERG, NEUTRINO_COUNTS[-1], rng)
            for index, count in enumerate(counts):
                times_s = injector.signal_times_s(count, rng)
                neutrinos = injector.signal(sources, index, times_s, rng) + injector.background(rng)
                odds = event.odds(neutrinos)
                overlap = _overlap(event, search.network().tracks(neutrinos, time_s))
                alone = singles.at(np.log(odds.alone.sum() + 1e-300)).value
                full = quick_p_value(event.trials(), odds.ln_odds)
                outcomes.append([full, alone, np.mean(null >= overlap.sum()), count])
    by_distance = np.array(list(by_distance.values()))
    with_neutrino = np.mean(by_distance[:, :, 3] > 0, axis=1)
    efficiencies = [np.mean(by_distance[:, :, :3] < level, axis=1) for level in LEVELS]
    figure, axes = panels(2)
    for panel, level, fractions in zip(axes, LEVELS, efficiencies, strict=True):
        panel.loglog(
            DISTANCES_MPC, with_neutrino, ":", color="0.4", label="sources that give a neutrino"
        )
        for column, name, style in zip(fractions.T, STATISTICS, ("o-", "x--", "s-"), strict=True):
            error = np.sqrt(column * (1 - column) / (maps * each))
            shown = np.where(column, column, np.nan)
            panel.errorbar(DISTANCES_MPC, shown, error, fmt=style, capsize=2, label=name)
        panel.set(
            title=f"found at p < {level}",
            xlabel="mean DISTMU (Mpc)",
            ylabel="fraction of sources",
            ylim=(1e-3, 1.2),
        )
        panel.set_xticks(DISTANCES_MPC, DISTANCES_MPC)
        panel.set_xticks([], minor=True)
    axes[0].legend()
    save(figure, "efficiency")
    rows = [
        [
            distance,
            f"{with_neutrino[i]:.1%}",
            *(" / ".join(f"{s[i, k]:.1%}" for s in efficiencies) for k in range(3)),
        ]
        for i, distance in enumerate(DISTANCES_MPC)
    ]
    return table(["Mpc", "give a neutrino", *STATISTICS], rows)
