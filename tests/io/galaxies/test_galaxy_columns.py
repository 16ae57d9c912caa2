"""What the columns of a galaxy table are taken to mean, and when that is refused."""

import re
import shlex

import numpy as np
import pytest

from gwnu.io.galaxies.index import load_index
from gwnu.io.tables.formats import streams
from gwnu.model.errors import InputError
from support.codes import raises_code
from support.data import DATA, needs_data
from support.forked import gwnu
from support.galaxies import contents, read_back

RA = np.array([120.0, 15, 30, 300, 45])
DEC = np.array([20.0, -40, 60, -5, 30])
DISTANCE = np.array([300.0, 100, 200, 99, 400])
MASS = np.array([3e11, 3e9, 1e8, 1e10, 2e10])
ABSOLUTE = 5 - 2.5 * np.log10(MASS)
APPARENT = ABSOLUTE + 25 + 5 * np.log10(DISTANCE)
CLEAN = {"name": list("abcde"), "ra": RA, "dec": DEC, "dist": DISTANCE, "mass": MASS}


@pytest.fixture
def table(tmp_path):
    """Return a function that writes the clean table with columns replaced, or removed if None."""

    def write(changes=(), delimiter=","):
        columns = {k: v for k, v in (CLEAN | dict(changes)).items() if v is not None}
        rows = [columns, *zip(*columns.values(), strict=True)]
        text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
        (tmp_path / "table").write_text(text)
        return tmp_path / "table"

    return write


def assert_same(galaxies, expected):
    assert galaxies == {name: pytest.approx(row, rel=1e-4) for name, row in expected.items()}


def advice_of(error):
    """Return the --column options in an error, as a shell would split them."""
    options = re.findall(r"--column ('[^']*'|[^\s;]+)", str(error))
    return [shlex.split(option)[0] for option in options]


@pytest.mark.parametrize(
    ("changes", "code", "options"),
    [
        ({"ra": RA / 15}, "angle-unit-ambiguous", ["ra=ra_hour"]),
        ({"ra": None, "RA [h]": RA + 0}, "angle-unit-ambiguous", ["RA [h]=ra_deg"]),
        (
            {"ra": np.radians(RA), "dec": np.radians(DEC)},
            "angle-unit-ambiguous",
            ["ra=ra_rad", "dec=dec_rad"],
        ),
        ({"mass": np.log10(MASS)}, "logarithm-ambiguous", ["mass=log_mass"]),
        (
            {"mass": None, "M* [Msun]": np.log10(MASS)},
            "logarithm-ambiguous",
            ["M* [Msun]=log_mass"],
        ),
        ({"mass": None, "lum": np.log10(MASS) + 33}, "logarithm-ambiguous", ["lum=log_luminosity"]),
        ({"mass": None, "logmass": MASS}, "logarithm-ambiguous", ["logmass=mass"]),
        ({"dist": DISTANCE * 1e3}, "unit-ambiguous", ["dist=distance_kpc"]),
        ({"dist": DISTANCE * 1e6}, "unit-ambiguous", ["dist=distance_pc"]),
        ({"dist": None, "D": DISTANCE}, "column-ambiguous", ["D=distance_mpc"]),
        ({"dist": None, "D": DISTANCE, "Z": APPARENT}, "column-ambiguous", ["D=distance_mpc"]),
        ({"mass": None, "Mag": ABSOLUTE}, "column-ambiguous", ["Mag=absolute_magnitude"]),
        ({"mass": None, "absmag": APPARENT}, "column-ambiguous", ["absmag=magnitude"]),
    ],
)
def test_an_ambiguous_column_is_refused_and_its_advice_works(changes, code, options, table):
    expected = read_back(table())
    declared = {}
    for option in options:
        with pytest.raises(InputError) as caught:
            read_back(table(changes), **declared)
        assert caught.value.code == code
        assert option in advice_of(caught.value)
        declared.update([option.rsplit("=", 1)])
    assert_same(read_back(table(changes), **declared), expected)


@pytest.mark.parametrize(
    "changes",
    [
        {"ra": None, "RA [h]": RA / 15},
        {"ra": [f"{ra / 15:02.0f}:00:00" for ra in RA], "dec": [f"{d:+.0f}:00:00" for d in DEC]},
        {"ra": [f"{ra / 15:.0f}h00m00s" for ra in RA], "dec": [f"{d:+.0f}d00m00s" for d in DEC]},
        {"mass": None, "lum [erg/s]": MASS * 1e33},
        {"dist": None, "dist_kpc": DISTANCE * 1e3},
        {"mass": None, "mass [1e10 Msun]": MASS / 1e10, "mass_err": MASS[::-1]},
        {"mass": None, "lum [log(erg/s)]": np.log10(MASS) + 33},
        {"mass": None, "BMAG": ABSOLUTE, "Bmag": APPARENT},
        {"Z": APPARENT, "z": DISTANCE / 4400},
        {"EDIST": [0, 1, 1, 0, 1]},
        {"dist": None, "mass": None, "D": DISTANCE, "logM_HEC": np.log10(MASS), "Z": APPARENT},
    ],
)
def test_a_table_that_leaves_no_doubt_is_read(changes, table):
    expected = read_back(table())
    assert_same(read_back(table(changes)), expected)


def test_a_small_field_at_low_ra_is_read_once_its_unit_is_known(table):
    assert read_back(table({"ra": RA / 15}), ra="ra_deg")["a"][0] == 8
    assert read_back(table({"ra": None, "ra [deg]": RA / 15}))["a"][0] == 8


def test_a_catalogue_that_is_sorted_by_ra_is_judged_as_a_whole(table, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 3000)
    ra = np.linspace(0, 40, 2000)
    columns = {"name": None, "dec": 0 * ra, "dist": ra + 10, "mass": None}
    assert read_back(table(columns | {"ra": ra}))["row 2000"][0] == 40
    with raises_code("angle-unit-ambiguous"):
        read_back(table(columns | {"ra": ra / 2}))


def test_a_velocity_is_no_redshift_and_a_diameter_no_distance(table):
    z, error = DISTANCE / 4400, DISTANCE / 1e5
    expected = read_back(table({"dist": None, "z": z, "z_err": error}))
    assert_same(read_back(table({"dist": None, "z": z, "z_err": error, "D": RA})), expected)
    path = table({"dist": None, "z": z * 299_792.458, "z_err": error * 299_792.458})
    with raises_code("unit-ambiguous", "--column z=redshift_kms"):
        read_back(path)
    assert_same(read_back(path, z="redshift_kms"), expected)


@pytest.mark.parametrize(
    ("name", "values", "placeholders"),
    [
        ("magk", APPARENT, [-99, 99, -999, 0, 99.99, -9.99, -1, 9999]),
        ("absmag", ABSOLUTE, [-99, 99, -999, 0, -99.9, -9.99]),
        ("mstar", MASS, [-99, 99, -999, 0, 9999]),
        ("mstar", MASS / 1e10, [-99, 999, 0]),
        ("logmass", np.log10(MASS), [-99, 99, -999, 999, 0, -1]),
        ("dist", DISTANCE, [-99, -999, 0, 9999, 999.9]),
        ("e_Dist", DISTANCE / 10, [-99, 99, -999, 999, 0]),
    ],
)
def test_a_placeholder_is_a_gap(name, values, placeholders, table):
    def read(cell):
        return read_back(table({"mass": None, name: [*values[:-1], cell]}))

    assert read("") != read(values[-1])
    for placeholder in [*placeholders, "inf", "-inf"]:
        assert read(placeholder) == read(""), placeholder


def test_real_values_that_look_like_placeholders_or_flags_are_kept(table):
    galaxies = read_back(table({"dist": [9, 9, 9, 99, 9], "e_Dist": [1] * 5}))
    assert galaxies["d"][2:4] == (99, 1)
    assert read_back(table({"EDIST": DISTANCE / 10}))["a"][3] == 30


def test_an_angle_in_several_columns_is_not_cut_to_its_hours(table):
    with raises_code("column-ambiguous", "RA_h"):
        read_back(table({"ra": None, "RA_h": RA // 15, "RA_m": [30] * 5}))


@pytest.mark.parametrize("ra", [RA / 15, RA], ids=["as published", "converted to degrees"])
def test_gwgc(ra, table):
    expected = read_back(table({"e_Dist": DISTANCE / 10}))
    unknown = ["~"] * 5
    columns = {
        "ra": ra, "mass": None, "PGC": range(5), "Type": unknown, "App_Mag": unknown,
        "Abs_Mag": ABSOLUTE, "err_Dist": DISTANCE / 10, "err_Abs_Mag": unknown,
    }  # fmt: skip
    assert_same(read_back(table(columns, "|")), expected)


def test_glade_2(tmp_path):
    rest = "0.3 -22.3 13.1 0.05 12.4 0.06 12.1 0.08 1 0"
    (tmp_path / "glade").write_text(
        f"7 null null null null Q 1 2 900 null 0.2 19 {rest}\n"
        f"8 null null null null C 1 2 0.01 null null 9 {rest}\n"
        f"101 null big null null G 8.5 20.5 300 20 0.065 15 {rest}\n"
        f"null null null 08014800+2030000 null G 8 20 300 null 0.065 17.5 {rest}\n"
    )
    expected = {
        "big": (8.5, 20.5, 300, 20, 10 / 5.5),
        "2MASX J08014800+2030000": (8, 20, 300, 0, 1 / 5.5),
    }
    assert_same(read_back(tmp_path / "glade"), expected)


def test_the_command_counts_bad_rows_and_says_how_it_read_the_rest(table, tmp_path):
    path = table({"name": None, "dist": None, "D": DISTANCE * 1e3, "dec": [95, "x", *DEC[2:]]})
    command = "galaxies", "index", path, "--column", "D=distance [kpc]"
    assert "--skip-bad-rows" in gwnu(*command, cwd=tmp_path, expect=2).stderr
    told = gwnu(*command, "--skip-bad-rows", cwd=tmp_path).stderr
    assert "D as distance (kpc)" in told
    assert "[rows-left-out]" in told
    distances = {name: row[2] for name, row in contents(tmp_path / "galaxies.index").items()}
    assert distances == {"line 4": 200, "line 5": 99, "line 6": 400}


@needs_data
def test_the_real_hecate(tmp_path):
    gwnu("galaxies", "index", DATA / "galaxies/HECATE_LCV.fits.gz", cwd=tmp_path)
    index = load_index(tmp_path / "galaxies.index")
    assert index.count == 2901
    galaxies = contents(tmp_path / "galaxies.index")
    assert galaxies["NGC0224"][:3] == pytest.approx((10.685, 41.269, 0.77), rel=0.03)
    assert galaxies["NGC0224"][4] > 1000
