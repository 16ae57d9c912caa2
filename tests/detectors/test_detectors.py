"""Antenna patterns, releases and the cache."""

from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np
import pytest

from gwnu.detectors import cache
from gwnu.detectors.season import pack_season, read_area, unpack_season
from gwnu.files import pack_arrays
from gwnu.model.errors import InputError
from gwnu.model.priors import Priors
from gwnu.search.kernels.moments import antenna_at
from support.data import DATA, needs_data
from support.events import TRIGGER, default_search, event
from support.forked import gwnu
from support.literal import antenna


@numba.njit
def _pattern(sources, vectors):
    return [antenna_at(sources, (x, y, z)) for x, y, z in vectors]


@pytest.mark.parametrize("instruments", ["H1", "L1", "V1", "K1", "H1 L1 V1 K1"])
def test_the_antenna_pattern_is_lalsuites(instruments):
    rng = np.random.default_rng(0)
    trigger = replace(
        TRIGGER, time_s=rng.uniform(1.4e9, 2e9), instruments=tuple(instruments.split())
    )
    ra, dec = rng.uniform(0, 2 * np.pi, 500), np.arcsin(rng.uniform(-1, 1, 500))
    vectors = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    found = _pattern(event(trigger=trigger).hypotheses.sky.kernel.sources, vectors)
    assert found == pytest.approx(antenna(Priors(), trigger, ra, dec), abs=0.004)


def area_table(ten_year, rows=10):
    """1 m² times the energy bin's number, in the north only."""
    lines = [
        "# log10(E)_min log10(E)_max Dec_nu_min Dec_nu_max A_Eff"
        if ten_year
        else "# E E cos(zenith) cos(zenith) A"
    ]
    edges = np.linspace(-1, 1, rows + 1)
    for number in (1, 2, 3):
        for south, north in pairwise(edges):
            area = number * (south > -1e-9)
            if ten_year:
                row = number + 1, number + 2, *np.degrees(np.arcsin([south, north])), area * 1e4
            else:
                row = 10 ** (number + 1), 10 ** (number + 2), -north, -south, area
            lines.append(" ".join(map(str, row)))
    return "\n".join(lines).encode()


@pytest.mark.parametrize("ten_year", [False, True])
def test_both_releases_give_the_same_area(ten_year):
    edges, area_cm2 = read_area(area_table(ten_year))
    assert edges == pytest.approx([2, 3, 4, 5])
    assert area_cm2 == pytest.approx(np.outer([1e4, 2e4, 3e4], np.arange(50) >= 25), abs=1e-6)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not an IceCube"),
        (b"time,ra\n1,2", "names neither"),
        (area_table(True).rsplit(b"\n", 1)[0], "exactly once"),
        (area_table(True).replace(b"30000.0", b"nan"), "not finite"),
        (area_table(False) + b" 7", "not an IceCube"),
    ],
)
def test_a_bad_table_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        read_area(data)


@needs_data
def test_the_shipped_detector_is_what_the_command_builds(tmp_path):
    files = (
        DATA / "icecube/ps3yr" / f"IC86-2012-{name}.txt.gz" for name in ("TabulatedAeff", "events")
    )
    assert "105,300 events" in gwnu("detector", "build", *files, "--out", tmp_path / "d").stdout
    built, shipped = (
        unpack_season((tmp_path / "d").read_bytes()),
        default_search().streams.detectors.season,
    )
    for name in ("area_cm2", "dec_deg", "log10_energy", "sigma_deg"):
        np.testing.assert_allclose(getattr(built, name), getattr(shipped, name), rtol=1e-6)
    assert cache.DEFAULT_DETECTOR.stat().st_size < 1.5e6


@needs_data
def test_a_ten_year_season_builds_and_scores(tmp_path):
    files = (
        DATA / "icecube/ps10yr" / name for name in ("IC40_effectiveArea.csv", "IC40_exp.csv.gz")
    )
    gwnu("detector", "build", *files, "--out", tmp_path / "d")
    older, newer = (
        event(trials=500, **s).analyse([]).result for s in ({"detector": tmp_path / "d"}, {})
    )
    assert 1.2 < older.sensitivity.fluence_gev_cm2[0] / newer.sensitivity.fluence_gev_cm2[0] < 6
    assert older.p_population is None


@pytest.fixture
def small(tmp_path, monkeypatch):
    season = default_search().streams.detectors.season
    monkeypatch.setenv("GWNU_CACHE_DIR", str(tmp_path / "cache"))
    thinned = {
        name: getattr(season, name)[::50] for name in ("dec_deg", "log10_energy", "sigma_deg")
    }
    (path := tmp_path / "detector.npz").write_bytes(pack_season(replace(season, **thinned)))
    return path


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "other version"])
def test_a_damaged_cache_is_rebuilt(small, tmp_path, damage):
    before = cache.load_detectors(Priors(), small)
    [path] = (tmp_path / "cache").iterdir()
    good = path.read_bytes()
    path.write_bytes({
        "empty": b"",
        "cut": good[:-100],
        "flipped": good[:3000] + bytes([good[3000] ^ 1]) + good[3001:],
        "other version": pack_arrays("detector cache", 99, {}),
    }[damage])  # fmt: skip
    assert np.array_equal(cache.load_detectors(Priors(), small).background, before.background)
    assert path.read_bytes() == good


def test_the_cache_is_used_and_keyed_by_its_inputs(small, tmp_path, monkeypatch):
    usual, wide = (cache.load_detectors(Priors(dec_half_width_deg=w), small) for w in (2.5, 5))
    assert not np.array_equal(usual.background, wide.background)
    monkeypatch.delattr(cache, "_tabulate")
    assert np.array_equal(
        cache.load_detectors(Priors(alpha=0.5), small).background, usual.background
    )


def test_a_cache_that_cannot_be_written_only_costs_time(small, monkeypatch):
    monkeypatch.setenv("GWNU_CACHE_DIR", str(small / "not a folder"))
    assert cache.load_detectors(Priors(), small).background.min() > 0


def test_a_detector_of_a_newer_format_is_refused(tmp_path):
    (path := tmp_path / "d").write_bytes(pack_arrays("detector", 2, {}))
    with pytest.raises(InputError, match="d: has format version 2; this gwnu reads version 1"):
        cache.load_detectors(Priors(), path)
