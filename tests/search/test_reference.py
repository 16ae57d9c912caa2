"""The search against reference values computed by brute force on real sky maps."""

import json
import math

import numpy as np
import pytest

from gwnu.io.gw.skymap_reader import read_skymap
from gwnu.io.messages import read_neutrino_records
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.timestamps import from_iso
from gwnu.model.events import Trigger
from gwnu.observation.map_choice import Candidate
from gwnu.simulate.search import SimulatedSearch
from support.data import DATA, needs_data
from support.detectors import reference_search
from support.events import event

pytestmark = needs_data

REFERENCE = DATA.parent / "reference" / "odds.json"
CASES = json.loads(REFERENCE.read_text()) if REFERENCE.exists() else []


DETECTOR_REFERENCE = REFERENCE.with_name("detectors.json")
DETECTOR_CASES = json.loads(DETECTOR_REFERENCE.read_text()) if DETECTOR_REFERENCE.exists() else []


def real_event(name, **options):
    skymap, header = read_skymap((DATA / "skymaps" / name).read_bytes())
    trigger = Trigger(header.time_s, options.pop("instruments", header.instruments))
    return event(skymap, trigger, **options)


def test_every_case_is_there():
    assert len(CASES) >= 84
    assert len(DETECTOR_CASES) >= 32


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case):
    priors = dict(case["overrides"])
    expected = case["expected"]
    p_terrestrial = case["p_terrestrial"]
    if "gw_window" in priors:
        half_window_s = priors.pop("gw_window")
        priors["gw_window_s"] = -half_window_s, half_window_s
    if "e_nu" in priors:
        priors["neutrino_energy_erg"] = priors.pop("e_nu")
    skymap, _ = read_skymap((DATA / "skymaps" / case["skymap"]).read_bytes())
    trigger = Trigger(
        from_iso(case["gw_time"]),
        tuple(case["instruments"]),
        not p_terrestrial,
        p_terrestrial=p_terrestrial,
    )
    search = event(skymap, trigger, **({"priors": priors} if priors else {}))
    neutrinos = read_neutrino_records(case["neutrinos"])
    odds = search.odds(neutrinos)
    assert math.exp(odds.ln_odds) == pytest.approx(expected["odds"], rel=0.01, abs=0)
    assert search.hypotheses.sky.b_zero == pytest.approx(expected["b_zero"], rel=0.002)
    by_time = np.argsort([neutrino.time_s for neutrino in neutrinos])
    assert odds.membership == pytest.approx(np.array(expected["membership"])[by_time], abs=0.02)
    if expected["chance"]:
        assert math.exp(odds.ln_chance) == pytest.approx(expected["chance"], rel=0.05, abs=0)
    if expected.get("p_value"):
        result = search.analyse(neutrinos).result
        assert result.p_value == pytest.approx(expected["p_value"], rel=0.15)


@pytest.mark.parametrize("case", DETECTOR_CASES, ids=lambda case: case["name"])
def test_case_of_several_detectors(case):
    skymap, header = read_skymap((DATA / "skymaps" / case["skymap"]).read_bytes())
    search = reference_search(*case["detectors"], spectral_index=case["spectral_index"])
    prepared = SimulatedSearch(
        search, Candidate(Trigger(header.time_s, header.instruments), skymap, None)
    )
    records = case["neutrinos"]
    expected = case["expected"]
    neutrinos = read_neutrino_records(records, ColumnMapping(registry=search.settings.registry()))
    odds = prepared.odds(neutrinos)
    assert math.exp(odds.ln_odds) == pytest.approx(expected["odds"], rel=0.02, abs=0)
    assert prepared.hypotheses.sky.b_zero == pytest.approx(expected["b_zero"], rel=0.002)
    by_time = np.argsort([neutrino.time_s for neutrino in neutrinos])
    assert odds.membership == pytest.approx(np.array(expected["membership"])[by_time], abs=0.02)


@pytest.mark.parametrize(
    ("name", "limit_erg"),
    [
        ("GW170817/map.fits.gz", 1.6e51),
        ("S190425z/bayestar.multiorder.fits", 2.3e52),
        ("S230518h/bayestar.v1.multiorder.fits", 1.45e53),
    ],
)
def test_energy_limit(name, limit_erg):
    options = {"instruments": ("H1", "L1", "V1")} if "GW170817" in name else {}
    result = real_event(name, trials=0, **options).analyse([]).result
    assert result.e_iso_limit_erg == pytest.approx(limit_erg, rel=0.05)
