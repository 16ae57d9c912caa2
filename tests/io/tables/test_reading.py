"""The reader of any kind of table: the order of trust, its advice, and bad rows."""

import math
import re
import shlex
import tomllib
from functools import partial

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time

from gwnu import InputError
from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.neutrinos.run_lists import GOOD_RUNS, read_runs
from gwnu.io.tables.formats import streams, text
from gwnu.io.tables.kinds import AMBIGUOUS, Names, Quantity, Release, TableKind
from gwnu.io.tables.options import HOW_TO_SKIP, TableOptions, as_source_advice, column_options
from gwnu.io.tables.reading import read_table
from support.codes import codes, raises_code
from support.events import T0
from support.forms import FORMS, saved
from support.messages import encoded

STARS = TableKind(
    "stars",
    [
        Quantity("name", ["name"], "text"),
        Quantity("ra", ["ra"], "hour angle", {"": 1, "deg": 1, "hour": 15}, limits=(0, 360)),
        Quantity("distance", ["dist", Names("d", AMBIGUOUS)], units={"pc": 1, "kpc": 1000}),
        Quantity(
            "mass",
            ["mass", Names("logm", "log")],
            units={"msun": 1},
            limits=(0, 300),
            placeholders=(-99,),
        ),
    ],
    required=[["ra"], ["distance"]],
    releases=[
        Release("survey", {"alpha": "ra_hour", "d": "distance_kpc"}),
        Release(
            "old survey",
            {"c2": "ra", "c3": "distance_pc"},
            header=["c1", "c2", "c3"],
            is_first_row=lambda cells: cells[0].startswith("HD"),
        ),
    ],
)
RUN = (T0, T0 + 21_600)


def read_stars(data, options=None, quantities=("ra", "distance"), **limit):
    def rows(table):
        return list(zip(*(table[quantity] for quantity in quantities), strict=True))

    chunks = read_table(encoded(data), STARS, rows, options, **limit)
    return [row for chunk in chunks for row in chunk]


def advised(read, data):
    """Return the `columns` of each option that the refusal of some data suggests."""
    with pytest.raises(InputError) as caught:
        read(encoded(data))
    options = re.findall(r"--column ('[^']*'|[^\s;]+)", str(caught.value))
    return [dict([shlex.split(option)[0].rsplit("=", 1)]) for option in options]


@pytest.mark.parametrize(
    ("data", "columns", "expected"),
    [
        ("ra,dist_kpc\n2,3\n", {}, (2, 3000)),
        ("ra,dist [kpc]\n02:00:00,3\n", {}, (30, 3000)),
        ("alpha,d\n2,3\n", {}, (30, 3000)),
        ("alpha,d\ndeg,pc\n2,3\n", {}, (2, 3)),
        ("alpha [deg],d (pc)\n2,3\n", {}, (2, 3)),
        ("alpha,d\ndeg,pc\n2,3\n", {"d": "distance[kpc]"}, (2, 3000)),
        ("alpha,d\ndeg,pc\n2,3\n", {"d": "distance"}, (2, 3)),
        ("ra,dist_pc,x\n2,3,4\n", {"x": "distance_pc"}, (2, 4)),
        ("ra,d,dist_pc\n2,3,4\n", {}, (2, 4)),
        ("HD1 2 3\n", {}, (2, 3)),
    ],
)
def test_the_order_of_trust(data, columns, expected):
    assert read_stars(data, TableOptions(columns, [STARS])) == [pytest.approx(expected)]


@pytest.mark.parametrize("name", ["dist", "d", "dist [miles]", "Dist (far away)"])
def test_the_advice_on_a_column_settles_it(name):
    data = f"name,ra,{name},mass_msun\na,2,3,1\n"
    if name == "d":
        data = FORMS["fits"](Table.read(data, format="ascii.csv"))
    advice = advised(read_stars, data)
    results = [read_stars(data, TableOptions(columns, [STARS]))[0][1] for columns in advice]
    assert results == [3, 3000]


def test_the_advice_on_a_logarithm_keeps_it_one():
    def read(data, options=None):
        return read_stars(data, options, ["mass"])

    data = "ra,dist_pc,logM\n2,3,1\n"
    [columns] = advised(read, data)
    assert read(data, TableOptions(columns, [STARS])) == [(10,)]


@pytest.mark.parametrize(
    ("data", "choices"),
    [
        ("begin,end\n1393329618,1393351218\n", [0, 0]),
        ("begin,end\n1709294400,1709316000\n", [1, 1]),
        ("start,stop\n01/03/24 12:00:00,01/03/24 18:00:00\n", [1, 1]),
        ("start,good start,stop\n60370.4,60370.5,60370.75\n", [1]),
    ],
)
def test_the_advice_on_good_runs_leads_to_the_right_times(data, choices):
    columns = {}
    for choice in choices:
        columns |= advised(partial(read_runs, options=TableOptions(columns)), data)[choice]
    assert read_runs(data.encode(), TableOptions(columns, [GOOD_RUNS])) == [RUN]


def test_the_advice_on_a_neutrinos_date_leads_to_the_right_time():
    data = b"time,ra_deg,dec_deg,sigma_deg\n01/03/2024 12:00:00,120,20,1\n"
    with raises_code("date-order-ambiguous", "line 2", "01/03/2024 12:00:00"):
        read_messages(data)
    [neutrino] = read_messages(data, ColumnMapping(advised(read_messages, data)[1]))
    assert neutrino.time_s == T0


def test_a_declaration_serves_the_kind_that_knows_it_and_must_serve_one():
    options = TableOptions({"x": "stop", "y": "distance_pc", "name": "start"}, [STARS, GOOD_RUNS])
    assert read_runs(b"start,x,y\n60370.5,60370.75,0\n", options) == [RUN]
    assert read_stars("name,ra,x,y\na,1,2,3\n", options) == [(1, 3)]
    with raises_code("declared-column-missing", "'name'"):
        options.check_declared_columns_seen()
    with raises_code("column-name-unknown", "'stop'"):
        TableOptions({"x": "stop"}, [STARS])


def test_each_layout_is_recorded_once_with_only_the_columns_that_were_read():
    options = TableOptions()
    for _ in range(2):
        read_stars("name,alpha,d\na,2,3\n", options)
    [line] = options.layouts
    assert all(fact in line for fact in ("survey", "alpha", "hour", "kpc"))
    assert "name" not in line


def test_placeholders_and_blanks_are_gaps():
    data = "ra,dist_pc,mass_msun\n1,1,-99.0\n1,1,\n1,1,null\n1,1,2\n"
    np.testing.assert_equal(read_stars(data, None, ["mass"]), [(np.nan,)] * 3 + [(2,)])


@pytest.mark.parametrize("bad_line", ["400 3", "x 3", "2", "2 3 4", "2 inf"])
@pytest.mark.parametrize("is_long", [False, True])
def test_a_bad_row_is_refused_by_its_line_or_left_out(bad_line, is_long, monkeypatch):
    if is_long:
        monkeypatch.setattr(streams, "CHUNK_BYTES", 1000)
        monkeypatch.setattr(text, "_MIN_FAST_CHARACTERS", 0)
    good = [(n % 360, n) for n in range(900)]
    lines = ["title", "ra dist_pc", *(f"{ra} {distance}" for ra, distance in good)]
    lines[700:700] = [bad_line, bad_line]
    data = "\n".join(lines)
    with pytest.raises(InputError, match=r"^line 701: .*--skip-bad-rows"):
        read_stars(data)
    options = TableOptions(skip_bad_rows=True)
    assert read_stars(data, options) == good
    assert options.left_out["stars"].count == 2
    assert codes(options.warnings()) == ["rows-left-out"]


def test_rows_can_be_left_out_one_at_a_time():
    def without_first_zero(table):
        is_zero = table["ra"] == 0
        table.reject(is_zero & (is_zero.cumsum() == 1), "ra", "zero", code="out-of-range")
        return table["ra"].tolist()

    data = b"ra dist_pc\n" + b"0 1\n" * 1100 + b"5 1\n"
    options = TableOptions(skip_bad_rows=True)
    assert list(read_table(data, STARS, without_first_zero, options)) == [[5]]


@pytest.mark.parametrize("name", ["dist", "dist (it's 5°)"])
def test_the_daemons_advice_is_a_setting(name):
    advice = as_source_advice(column_options(name, ["distance_pc"]) + HOW_TO_SKIP)
    assert tomllib.loads(advice) == {"columns": {name: "distance_pc"}}


def test_a_fault_of_a_whole_column_is_not_skipped():
    with raises_code("time-scale-ambiguous"):
        read_runs(b"start stop\n1393329618 1393351218\n", TableOptions(skip_bad_rows=True))


def test_the_size_limit_is_the_callers():
    data = "ra dist_pc\n" + "1 2\n" * 1000
    assert len(read_stars(data, limit_bytes=math.inf)) == 1000
    with raises_code("file-too-large"):
        read_stars(data, limit_bytes=1000)


def test_tabs_stand_for_empty_cells_unless_they_only_line_the_columns_up():
    data = "name\t\tra\tmass_msun\tdist_pc\na\t\t1\t\t3\nb\t\t1\t2\t4\n"
    assert read_stars(data) == [(1, 3), (1, 4)]
    lined_up = "name\t\tra\tmass_msun\tdist_pc\na\t1\t2\t\t3\nb\t1\t2\t\t3\n"
    assert read_stars(lined_up) == [(1, 3), (1, 3)]
    with raises_code("wrong-cell-count", "line 4"):
        read_stars(lined_up + "c\t1\t\t\t3\n")


def test_text_that_is_not_unicode_is_refused():
    array = np.array([("ab", 1.0, 2.0)], [("name", "U2"), ("ra", "f8"), ("dist_pc", "f8")])
    with raises_code("damaged-file"):
        read_stars(saved(np.save, array).replace(b"b\0\0\0", b"b\0\0\x7f"))


def icecube_run(good_i3, good_it, start="2024-03-01 12:00:00.0000000000", **others):
    stop = start and "2024-03-01 18:00:00.0000000000"
    fields = {"good_i3": good_i3, "good_it": good_it, "good_tstart": start, "good_tstop": stop}
    return {"run": 1, "reason_i3": [], **fields, **others}


@pytest.mark.parametrize(
    "data",
    [
        {"runs": [icecube_run(True, False), icecube_run(False, True), icecube_run(0, 0, None)]},
        [icecube_run(True, None, tstart="2024-03-01 11:00:00", good_tstart_frac=123, good=False)],
        "start_mjd,stop_mjd,comment\n60370.5,60370.75,fine; restarted once\n",
        "start,stop,good\n60370.5,60370.75,1.0\n60371,60372,0.0\n,,0.0\n",
        "start (GPS seconds),end (GPS seconds)\n1393329618,1393351218\n",
        "Start and end of each run\nstart end\n60370.5 60370.75\n",
        "# start stop\n60370.5 60370.75\n# stopped here, and never started again\n",
        "# our runs\n60370.5,60370.75,\n",
        FORMS["ecsv"](
            Table({"start": Time([60370.5], format="mjd"), "stop": Time(["2024-03-01T18:00:00"])})
        ),
    ],
    ids=range(9),
)
def test_lists_of_good_runs(data):
    assert read_runs(encoded(data)) == [RUN]
