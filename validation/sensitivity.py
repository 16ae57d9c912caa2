"""Our detectors' sensitivity beside that of IceCube's private stream."""

import csv
import math
from collections import defaultdict

import numpy as np

from gwnu.search.response.spectrum import by_true_energy
from support.data import DATA
from support.detectors import reference_response
from support.events import default_stream
from support.pages import table

PIVOT_GEV = 1e5


def fluence_gev_cm2(response, index, sin_dec):
    """Return E² dN/dE at the pivot energy, for a source that gives 2.3 neutrinos."""
    exposure = np.interp(
        sin_dec, np.linspace(-0.98, 0.98, 50), by_true_energy(response, index).sum(axis=0)
    )
    return math.log(10) / exposure * PIVOT_GEV ** (2 - index)


def run():
    responses = default_stream().response, reference_response("icecube")
    rows = defaultdict(list)
    with (DATA / "published/gfu_online_sensitivity_1000s.csv").open() as file:
        for row in csv.DictReader(file):
            index, theirs = float(row["gamma"]), float(row["E2F_at_100TeV_GeV_cm2"])
            default, newer = (
                fluence_gev_cm2(each, index, float(row["sin_dec"])) for each in responses
            )
            rows[index].append(f"{default:.2g}: {default / theirs:.2f}× / {newer / theirs:.2f}×")
    return table(
        ["γ", "δ = −30°", "δ = 0°", "δ = +30°"], [[index, *cells] for index, cells in rows.items()]
    )
