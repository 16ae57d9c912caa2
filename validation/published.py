"""Our p_population beside the figure in IceCube's circulars, whose energies are not published."""

import csv
from dataclasses import replace

import numpy as np

from gwnu.io.gw.candidate import read_candidate
from gwnu.model.events import Neutrino, containment_factor
from support.data import DATA
from support.events import default_search
from support.pages import table
from validation.common import panels, prepare, save

# Each event's map, and the Terrestrial probabilities to try; None for a significant alert.
EVENTS = {
    "S230619bg": ("bayestar.v1.multiorder.fits", (0.5, 0.95)),
    "S230904n": ("bayestar.v2.fits.gz", (None,)),
}
ENERGIES_GEV = np.geomspace(300, 3e5, 31)


def run():
    with (DATA / "published/icecube_neutrinos.csv").open() as file:
        circulars = {row["superevent"]: row for row in csv.DictReader(file)}
    (figure, axes), rows = panels(2), []
    for panel, (name, (map_name, chances)) in zip(axes, EVENTS.items(), strict=True):
        candidate, row = read_candidate(DATA / "skymaps" / name / map_name, None), circulars[name]
        theirs, sigma_deg = (
            float(row["p_bayesian"]),
            float(row["ang_unc"]) / containment_factor(0.9),
        )
        track = Neutrino(
            name,
            candidate.trigger.time_s + float(row["dt_s"]),
            float(row["ra"]),
            float(row["dec"]),
            sigma_deg,
        )
        for chance in chances:
            trigger = replace(candidate.trigger, significant=chance is None, p_terrestrial=chance)
            event = prepare(default_search(), replace(candidate, trigger=trigger))
            ours = np.array(
                [
                    event.analyse([replace(track, energy_gev=e)]).result.p_population
                    for e in ENERGIES_GEV
                ]
            )
            label = "significant" if chance is None else f"Terrestrial {chance}"
            panel.loglog(ENERGIES_GEV, ours, label=f"gwnu, {label}")
            meets = f"{ENERGIES_GEV[ours > theirs].max(initial=0) / 1e3:.2g} TeV"
            at = (
                f"{np.exp(np.interp(np.log(e), np.log(ENERGIES_GEV), np.log(ours))):.2g}"
                for e in (1e3, 1e4, 1e5)
            )
            rows.append([f"[{name}]({row['source']}), {label}", theirs, *at, meets])
        panel.axhline(theirs, color="k", linestyle="--", label="IceCube")
        panel.set(title=name, xlabel="assumed energy (GeV)", ylabel="p_population")
        panel.legend()
    save(figure, "published")
    return table(
        ["event", "IceCube", "ours at 1 TeV", "10 TeV", "100 TeV", "lower than IceCube's above"],
        rows,
    )
