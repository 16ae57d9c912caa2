"""`gwnu calibrate`, on local processes and on a dask cluster."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from gwnu.batch.calibrate.candidates import one_per_event
from gwnu.batch.calibrate.mixture import strata, survival_estimates
from gwnu.io.calibration.file import load_tables
from gwnu.io.gw.skymap_writer import write_skymap
from gwnu.model.events import Sample
from gwnu.model.result import Population
from gwnu.model.skymap import SkyMap
from gwnu.search.response.detector import EnergyTerm
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.survival import SurvivalFunction
from support.command import GWNU, gwnu, write_toml
from support.dask import cluster, start
from support.events import (
    T0,
    TRIGGER,
    alert,
    event,
    neutrino,
    search_with,
    usual_map,
)
from support.waiting import until

JOB = ["calibrate", "--simulate", "4", "--trials", "200", "--seed", "3"]


@pytest.mark.long
def test_an_interrupted_run_and_a_cluster_that_loses_a_worker_give_the_same_tables(tmp_path):
    def partial_files(name):
        return list((tmp_path / f"{name}.partial").glob("*.npz"))

    with ExitStack() as stack:
        first = start(stack, GWNU, *JOB, "--workers", "1", "--out", tmp_path / "local")
        until(lambda: partial_files("local"))
        first.kill()
    assert "Resuming, with" in gwnu(*JOB, "--out", tmp_path / "local").stderr

    with cluster(tmp_path) as (address, workers), ExitStack() as stack:
        job = start(stack, GWNU, *JOB, "--scheduler", address, "--out", tmp_path / "cluster")
        until(lambda: partial_files("cluster"))
        workers[0].kill()
        assert len(partial_files("cluster")) < 4
        assert job.wait(120) == 0
    assert (tmp_path / "cluster").read_bytes() == (tmp_path / "local").read_bytes()
    assert not partial_files("cluster")


@pytest.mark.long
def test_a_table_of_one_map_gives_that_maps_p_value(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.json").write_bytes(alert())
    (tmp_path / "in" / "notes.txt").write_text("hello")
    search = {"priors": {"neutrino_rate_hz": 3e-3}}
    config = write_toml(tmp_path / "c", {"search": search})
    done = gwnu(
        "calibrate", tmp_path / "in", "--trials", 3000, "--config", config, "--out", tmp_path / "t"
    )
    assert "Skipped" in done.stderr
    assert load_tables(tmp_path / "t").basis.startswith("1 events")
    result = event(calibration=tmp_path / "t", **search).analyse([neutrino()]).result
    assert result.p_population == pytest.approx(result.p_value, rel=0.12)
    assert not search_with(calibration=tmp_path / "t").is_calibrated({Sample.TRACKS: ()})


def test_one_map_is_taken_for_each_real_event(tmp_path):
    for name, data in {
        "a-1": alert(),
        "a-2": alert("update", significant=False),
        "a.fits": write_skymap(usual_map(), time_s=T0),
        "b.fits": write_skymap(usual_map(), time_s=T0 + 100),
        "c-1": alert(name="S240301c", t0=T0 + 200),
        "c-2": alert("retraction", "S240301c"),
        "mock": alert(name="MS240301d", t0=T0 + 300),
    }.items():
        (tmp_path / name).write_bytes(data)
    chosen = [
        (candidate.source.name, candidate.population)
        for candidate in one_per_event([tmp_path], lambda *_: None, print)
    ]
    assert chosen == [("a-2", Population.LOW_SIGNIFICANCE), ("b.fits", None)]


def test_the_low_significance_mixture():
    rows = strata(Population.LOW_SIGNIFICANCE)
    real_per_yr = 10 * math.log(730.5 / 2)
    assert sum(row.astrophysical for row in rows) == pytest.approx(
        real_per_yr / (real_per_yr + 728.5)
    )
    assert sum(row.astrophysical + row.noise for row in rows) == pytest.approx(1)


@pytest.mark.long
def test_unrelated_sources_come_at_the_rate_that_c_implies():
    """On an isotropic map every neutrino is on the map.

    So unrelated sources appear at the rate of sources with one detected neutrino.
    """
    base = np.arange(12)
    flat = SkyMap(0 * base, base, *(np.full(12, value) for value in (1 / (4 * np.pi), 300, 50)))
    search = search_with(priors={"neutrino_rate_hz": 1e-9})
    hypotheses, _ = search.hypotheses(replace(TRIGGER, significant=False), flat, search.network())
    plan = TrialPlan(4, 50, 0, 500, 0)
    rng = np.random.default_rng(0)
    population = Population.LOW_SIGNIFICANCE
    [estimates] = survival_estimates(hypotheses, T0, EnergyTerm.NO_ENERGY, [population], plan, rng)
    unseen = hypotheses.unseen
    per_window = 1000 * unseen.scale * unseen.total_moment(1)
    noise_fraction = sum(row.noise for row in strata(population))
    assert SurvivalFunction.from_estimates(estimates).p[0] == pytest.approx(
        noise_fraction * per_window, rel=0.1
    )
