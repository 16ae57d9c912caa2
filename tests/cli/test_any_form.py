"""Random lists in every form, unit and rounding, with repeats, give the same odds or a refusal."""

import math
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Column, Table

from gwnu import score
from gwnu.io.timestamps import to_gps
from gwnu.model.events import Neutrino
from support.codes import raises_code
from support.events import DEC, RA, T0, alert, event
from support.forms import FORMS, iso

LISTS_PER_FORM = 6
# Each entry has a column's name (for a position, its suffix), its stated unit, and the factor that
# converts gwnu's value to that column's. A factor of None means log10.
POSITIONS = [
    ("", "deg", 1),
    ("", "rad", math.pi / 180),
    ("_deg", None, 1),
    ("_rad", None, math.pi / 180),
    ("", None, 1),
]
ERRORS = [
    ("sigma", "deg", 1),
    ("AngErr", "arcmin", 60),
    ("sigma_rad", None, math.pi / 180),
    ("Error90", "arcsec", 3600 * 2.145966),
]
ENERGIES = [
    ("energy", "GeV", 1),
    ("E_mu", "TeV", 1e-3),
    ("energy_pev", None, 1e-6),
    ("logE", None, None),
]
TIMES = {
    "time": lambda t, decimals: iso(t, decimals),
    "mjd": lambda t, decimals: round(t / 86400 + 40587, decimals + 5),
    "gps": lambda t, decimals: round(to_gps(t), decimals),
    "unix_time": lambda t, decimals: round(t, decimals),
}


def random_list(rng):
    """Return a few neutrinos on the GW map, where double counting would show, and a few off it."""
    near, far = rng.integers(1, 4), rng.integers(0, 4)
    times = rng.permutation(np.arange(-200, 200, 7))[: near + far] + rng.uniform(0, 1, near + far)
    ra = [*rng.normal(RA, 0.7, near), *rng.uniform(180, 360, far)]
    dec = [*rng.normal(DEC, 0.7, near), *rng.uniform(-60, 60, far)]
    rest = zip(
        ra,
        dec,
        rng.uniform(0.3, 1.5, 9),
        10 ** rng.uniform(3, 4, 9),
        strict=False,
    )
    return [Neutrino(f"n{i}", T0 + times[i], *map(float, values)) for i, values in enumerate(rest)]


def random_table(neutrinos, rng):
    """Return a table with random names, units, rounding and duplicates.

    Also return whether its angles are in radians without saying so, in which case it must be
    refused.
    """

    def pick(options):
        return options[rng.integers(len(options))]

    repeats = [pick(neutrinos) for _ in range(rng.integers(0, 4))]
    rows = [*neutrinos, *(replace(n, id=pick([n.id, f"again{i}"])) for i, n in enumerate(repeats))]
    rows = [rows[i] for i in rng.permutation(len(rows))]

    def column(name, unit, factor, field):
        values = [getattr(row, field) for row in rows]
        values = [value * factor if factor else math.log10(value) for value in values]
        # Energies keep their digits: the background is a top hat in them, and so has steps.
        digits = [12, 12] if field == "energy_gev" else [6, 12]
        return Column([float(f"{value:.{pick(digits)}g}") for value in values], name, unit=unit)

    unlabelled_radians = rng.random() < 0.15
    if unlabelled_radians:
        suffix, *position_unit = ("", None, math.pi / 180)
        error = ("angErr", *position_unit)
    else:
        suffix, *position_unit = pick(POSITIONS)
        error = pick(ERRORS)
    scale = pick(list(TIMES))
    columns = [
        *([Column([row.id for row in rows], "id")] if rng.random() < 0.7 else []),
        Column([TIMES[scale](row.time_s, pick([0, 1, 2, 3, 6])) for row in rows], scale),
        column(f"ra{suffix}", *position_unit, "ra_deg"),
        column(f"dec{suffix}", *position_unit, "dec_deg"),
        column(*error, "sigma_deg"),
        column(*pick(ENERGIES), "energy_gev"),
    ]
    return Table([columns[i] for i in rng.permutation(len(columns))]), unlabelled_radians


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_the_same_odds_or_a_refusal(form, tmp_path):
    gw = tmp_path / "gw"
    gw.write_bytes(alert())
    search = event(trials=0)
    rng = np.random.default_rng(list(FORMS).index(form))
    for _ in range(LISTS_PER_FORM):
        neutrinos = random_list(rng)
        table, unlabelled_radians = random_table(neutrinos, rng)
        (tmp_path / "nu").write_bytes(FORMS[form](table))
        if unlabelled_radians:
            with raises_code("angle-unit-ambiguous"):
                score(gw, tmp_path / "nu", trials=0)
            continue
        result = score(gw, tmp_path / "nu", trials=0)
        assert len(result.neutrinos) == len(neutrinos)
        # Half a second's rounding moves a time's weight by up to 0.5%.
        assert result.odds == pytest.approx(search.analyse(neutrinos).result.odds, rel=0.01)
