"""Tables of area and response: their columns, their bad rows, and their length."""

import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table

from gwnu.io.responses.binning import area_in_bands, response_in_bands
from gwnu.io.responses.detector_file import unpack_detector
from gwnu.io.responses.tables import AREA, read_area_rows, read_response_rows
from gwnu.io.tables.formats import streams
from gwnu.io.tables.options import TableOptions
from gwnu.model.errors import InputError
from gwnu.model.instrument_response import BAND_EDGES, RECO_EDGES, centres_of
from support import releases
from support.codes import raises_code
from support.command import GWNU
from support.data import DATA, needs_data
from support.detectors import area_rows, area_table, csv, events, response_table, sea_response
from support.events import lines
from support.forked import gwnu

IN_TEV_AND_CM2 = [(10**a / 1e3, 10**b / 1e3, c, d, 1e4 * m2) for a, b, c, d, m2 in area_rows()]
IN_GEV = [(10**a, 10**b, *rest) for a, b, *rest in area_rows()]


def assert_is_the_sea_area(source, options=None):
    edges, area_cm2 = area_in_bands(read_area_rows(source, options))
    assert edges == pytest.approx(sea_response().log10_energy_edges)
    assert area_cm2 == pytest.approx(sea_response().area_cm2)


def test_a_stated_unit_overrules_the_release():
    header = "E_min[TeV],E_max[TeV],cos(zenith)_min,cos(zenith)_max,Aeff[cm^2]"
    assert_is_the_sea_area(csv(header, IN_TEV_AND_CM2))


@pytest.mark.parametrize("suffix", ["fits", "ecsv"])
def test_other_formats_give_their_units(tmp_path, suffix):
    names = "energy_min", "energy_max", "cos_zenith_min", "cos_zenith_max", "area"
    table = Table(rows=IN_TEV_AND_CM2, names=names, units=["TeV", "TeV", None, None, "cm2"])
    table.write(path := tmp_path / f"area.{suffix}")
    assert_is_the_sea_area(path)


@pytest.mark.parametrize(("rows", "choice"), [(list(area_rows()), 0), (IN_GEV, 1)])
def test_following_the_advice_gives_the_right_area(rows, choice):
    data = csv("energy_min,energy_max,cos_zenith_min,cos_zenith_max,area", rows)
    columns = {}
    for pick in (choice, choice, 0):
        with pytest.raises(InputError) as caught:
            list(read_area_rows(data, TableOptions(columns, [AREA])))
        [option] = shlex.split(re.findall(r"--column (\S+)", str(caught.value))[pick])
        columns.update([option.split("=")])
    assert_is_the_sea_area(data, TableOptions(columns, [AREA]))


def test_the_options_apply_to_every_table(tmp_path):
    (tmp_path / "area").write_bytes(area_table().replace(b"area_m2", b"size"))
    (tmp_path / "response").write_bytes(response_table().replace(b"share", b"w") + b"3,4,3,4,-99\n")
    (tmp_path / "events").write_bytes(lines(*events(count=1500)))
    command = "detector build area events --response response --site 36.29,15.98"
    command += " --column size=area_m2 --column w=share"
    refused = gwnu(*command.split(), cwd=tmp_path, expect=2).stderr
    assert all(fact in refused for fact in ("line 38", "--skip-bad-rows", "[out-of-range]"))
    stderr = gwnu(*command.split(), "--skip-bad-rows", cwd=tmp_path).stderr
    assert all(fact in stderr for fact in ("size", "share", "[rows-left-out]"))
    built = unpack_detector((tmp_path / "detector.npz").read_bytes())
    assert built.area_cm2 == pytest.approx(sea_response().area_cm2)
    expected = sea_response().energy_response.probabilities
    np.testing.assert_allclose(built.energy_response.probabilities, expected, atol=1e-7)


def test_a_response_is_the_same_in_chunks_in_any_order_and_with_empty_cells(tmp_path, monkeypatch):
    rows = releases.smearing_rows()
    releases.write_table(tmp_path / "short", releases.SMEARING, rows)
    expected = response_in_bands(read_response_rows(tmp_path / "short"))
    empty_cells = [(*cell, *[0] * 7) for cell in releases.CELLS] + [[0] * 11]
    shuffled = np.random.default_rng(0).permutation(10 * (rows + empty_cells))
    releases.write_table(tmp_path / "long", releases.SMEARING, [*[[0] * 11] * 300, *shuffled])
    monkeypatch.setattr(streams, "CHUNK_BYTES", 30_000)
    chunks = list(read_response_rows(tmp_path / "long"))
    assert len(chunks) > 5
    for array, expected_array in zip(response_in_bands(chunks), expected, strict=True):
        np.testing.assert_allclose(array, expected_array)


def test_a_table_may_be_as_large_as_two_gigabytes(tmp_path):
    path = tmp_path / "sparse"
    releases.write_table(path, releases.SMEARING, 500 * releases.smearing_rows())
    os.truncate(path, 2_000_000_000)
    assert next(read_response_rows(path)).value.size
    os.truncate(path, 2_200_000_000)
    with raises_code("file-too-large"):
        next(read_response_rows(path))


@needs_data
def test_dataverse_serves_the_same_table_in_quotes():
    data = (DATA / "icecube/dr2/IC86_effectiveArea.tab").read_bytes()
    _, area_cm2 = area_in_bands(read_area_rows(data))
    assert (area_cm2 == area_in_bands(read_area_rows(data.replace(b'"', b"")))[1]).all()
    values = np.loadtxt(data.replace(b'"', b"").splitlines())[:, 4]
    assert area_cm2.sum(axis=1) == pytest.approx(values.reshape(50, -1).sum(axis=0), rel=1e-3)


# A child inherits its parent's peak memory, so the command is started from a small process.
PRINT_PEAK_KIB = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@needs_data
@pytest.mark.long
def test_dr2s_whole_smearing_table_is_read_in_under_a_gigabyte(tmp_path):
    releases.write_dr2_smearing(smearing := tmp_path / "IC86_smearing.csv")
    area = DATA / "icecube/dr2/IC86_effectiveArea.tab"
    recorded = DATA / "icecube/ps3yr/IC86-2012-events.txt.gz"
    command = GWNU, "detector", "build", area, recorded, "--response", smearing
    printed = subprocess.check_output(
        [sys.executable, "-c", PRINT_PEAK_KIB, *command], cwd=tmp_path
    )
    smearing.unlink()
    assert int(printed.split()[-1]) * 1024 < 1e9
    edges, probabilities = unpack_detector((tmp_path / "detector.npz").read_bytes()).energy_response
    assert edges == pytest.approx(np.linspace(2, 9, 15))
    # Compare the mean reconstructed energy with that of one slice, read independently.
    rows = np.loadtxt(DATA / "icecube/dr2/smearing_slices/IC86_smearing_decbin20.csv.gz")
    cells = rows.reshape(14, 8000, 11)
    expected = np.average(cells[..., 4:6].mean(axis=2), weights=cells[..., 10], axis=1)
    band = centres_of(BAND_EDGES).searchsorted(np.sin(np.radians(rows[0, 2])))
    assert probabilities[:, :, band] @ centres_of(RECO_EDGES) == pytest.approx(expected, abs=0.01)
