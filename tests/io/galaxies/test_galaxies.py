"""Catalogues of galaxies as they are distributed, and their index."""

import gzip

import numpy as np
import pytest
from astropy import units as u
from astropy.cosmology import Planck15
from astropy.table import MaskedColumn, Table

from gwnu.io.galaxies import reader
from gwnu.io.galaxies.index import load_index
from support.codes import raises_code
from support.forked import gwnu
from support.forms import FORMS
from support.galaxies import glade_line, indexed, read_back

GLADE = [
    glade_line(1, c1=45657, c2="NGC4993", c8=197.45, c9=-23.38, c10=13, c32=40, c33=2, c35=4),
    glade_line(2, c1=77, c3=77, c8=10, c9=20, c10=13, c32=80),  # with a luminosity, but no mass
    glade_line(3, c4="00470752-2422143", c8=359.9, c9=-89, c32=300, c35=1),
    glade_line(4, c8=5, c9=5, c32=500),
    glade_line(5, c8=6, c9=6, c10=15),
    glade_line(6, "Q", c8=7, c9=7, c32=9000),
]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_glade_as_it_is_distributed(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "ROWS", 1)  # so that it comes in several batches
    path = tmp_path / "GLADE+.txt"
    path.write_bytes(pack("".join(GLADE).encode()))
    galaxies = read_back(path)
    assert set(galaxies) == {"NGC4993", "PGC 77", "2MASX J00470752-2422143", "GLADE+ 4"}
    weights = {name: values[4] for name, values in galaxies.items()}
    assert galaxies["NGC4993"][:4] == pytest.approx((197.45, -23.38, 40, 2))
    assert weights["NGC4993"] == pytest.approx(4 * weights["2MASX J00470752-2422143"])
    assert weights["PGC 77"] == pytest.approx(4 * weights["NGC4993"])  # as bright, twice as far
    assert weights["GLADE+ 4"] == 1


def ned_table(**replaced):
    """Return a small table like NED-LVS, with these columns replaced, or removed if None."""
    columns = {
        "objname": ["NGC 4993", "WISEA J1", "no distance"],
        "ra": [197.45, 10.0, 20.0] * u.deg,
        "dec": [-23.38, 20.0, 30.0] * u.deg,
        "z": [0.5, 0.5, 0.5],
        "DistMpc": MaskedColumn([40.0, 80.0, 1.0], mask=[False, False, True], unit="Mpc"),
        "DistMpc_unc": [2.0, np.nan, np.nan],
        "Mstar": [3e10, 1e10, 1e10],
    }
    return Table(
        {name: column for name, column in (columns | replaced).items() if column is not None}
    )


EXPECTED = {"NGC 4993": (197.45, -23.38, 40, 2, 1.5), "WISEA J1": (10, 20, 80, 0, 0.5)}


def assert_expected(galaxies):
    assert galaxies.keys() == EXPECTED.keys()
    for name, values in galaxies.items():
        assert values == pytest.approx(EXPECTED[name], rel=1e-4)


# The other forms cannot hold a name with a space, or a masked value.
@pytest.mark.parametrize(
    "form",
    [
        "fits",
        "fits, gzipped",
        "csv",
        "row of units",
        "vizier tsv",
        "ecsv",
        "votable",
        "ipac",
        "markdown",
        "json lines",
        "mrt",
        "xlsx",
    ],
)
def test_ned_lvs_and_any_table_like_it(form, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "ROWS", 2)
    path = tmp_path / "table"
    path.write_bytes(FORMS[form](ned_table()))
    assert_expected(read_back(path))


@pytest.mark.parametrize(
    ("replaced", "declared"),
    [
        ({"Mstar": None, "logmass": np.log10([3e10, 1e10, 1])}, {}),
        ({"Mstar": np.log10([3e10, 1e10, 1]) * u.dex(u.solMass)}, {}),
        ({"Mstar": None, "Kmag": [10, 10 + 2.5 * np.log10(12), 10]}, {}),
        ({"DistMpc": None, "D": [4e4, 8e4, -1] * u.kpc}, {"D": "distance"}),
        ({"ra": None, "alpha": np.radians([197.45, 10, 20])}, {"alpha": "ra [rad]"}),
        ({"Mstar": [1.0, 2, 3], "lum": [3.0, 1, 1]}, {"Mstar": "ignore"}),
    ],
)
def test_other_names_and_units(replaced, declared, tmp_path):
    path = tmp_path / "table"
    path.write_bytes(FORMS["ecsv"](ned_table(**replaced)))
    assert_expected(read_back(path, **declared))


def test_redshifts_are_converted_to_distances(tmp_path):
    path = tmp_path / "table"
    path.write_text("ra,dec,z,z_err\n10,20,0.05,0.001\n")
    near, far = Planck15.luminosity_distance([0.05, 0.051]).value
    assert read_back(path) == {"row 1": pytest.approx((10, 20, near, far - near, 1), rel=1e-3)}


# Each key is the error's code, followed by the facts that its message must name.
BAD_CATALOGUES = {
    ("missing-column", "distance", "redshift"): b"name,ra,dec\na,1,2\n",
    ("not-a-number", "line 3: dec is 'north'"): b"ra,dec,dist\n1,2,3\n1,north,3\n",
    ("out-of-range", "line 2", "95", "--skip-bad-rows"): b"ra,dec,dist\n1,95,3\n",
    ("wrong-cell-count", "line 3", "3 values", "found 2"): b"ra,dec,dist\n1,2,3\n1,2\n",
    ("unit-unknown", "'lyr'"): b"ra,dec,dist [lyr]\n1,2,3\n",
    ("no-galaxies", "1 rows"): b"ra,dec,dist\n1,2,\n",
    ("wrong-cell-count", "line 6"): "".join(GLADE).encode()[:-30],
    ("file-truncated",): FORMS["fits"](ned_table())[:-2800],
    ("damaged-gzip",): gzip.compress("".join(GLADE).encode())[:-9],
}


@pytest.mark.filterwarnings("ignore:File may have been truncated")
@pytest.mark.parametrize("error", BAD_CATALOGUES, ids=" ".join)
def test_a_bad_catalogue_is_refused_and_leaves_the_old_index(error, tmp_path):
    before = indexed(tmp_path, [1.0], 2, 3).read_bytes()
    path = tmp_path / "table"
    path.write_bytes(BAD_CATALOGUES[error])
    with raises_code(*error):
        read_back(path)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir() if file != path} == {
        "index": before
    }


def test_a_damaged_or_newer_index_is_refused(tmp_path):
    path = indexed(tmp_path, [1.0], 2, 3)
    good = path.read_bytes()
    for data, error in [
        (good[:-1], ("damaged-file", "gwnu galaxies index")),
        (
            good.replace(b'"format_version": 1', b'"format_version": 2'),
            ("unsupported-version", "version 2"),
        ),
        ("".join(GLADE).encode(), ("wrong-file-kind", "gwnu galaxies index")),
    ]:
        path.write_bytes(data)
        with raises_code(*error):
            load_index(path)


def test_the_command_shows_progress_and_says_what_it_read(tmp_path):
    (tmp_path / "GLADE+.txt").write_text("".join(GLADE))
    process = gwnu("galaxies", "index", "GLADE+.txt", cwd=tmp_path)
    assert "Reading: 100%" in process.stderr
    assert "with 4 galaxies, weighted by stellar mass" in process.stdout
    assert "no galaxy with a distance: 2" in process.stdout
    assert load_index(tmp_path / "galaxies.index").name == "GLADE+"
    (tmp_path / "bare.csv").write_text("ra,dec,distance\n1,2,30\n4,5,60\n")
    assert "2 galaxies, unweighted." in gwnu("galaxies", "index", "bare.csv", cwd=tmp_path).stdout
