"""Lists of good runs, as people save them."""

import gzip
import io

import numpy as np
import pytest
from astropy.table import Table

from gwnu.io.neutrinos.run_lists import read_runs
from gwnu.model.times import YEAR_S
from support.data import DATA, needs_data
from support.events import T0
from support.forms import saved
from support.refusals import assert_refused

RUNS = np.array([(1, 60370.5, 60370.75)], [("run", int), ("start", float), ("stop", float)])


def runs_in_format(kind, stream):
    Table(RUNS).write(stream, format=kind)
    return stream.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        "#  MJD_start[days]  MJD_stop[days]\n   60370.5   60370.75\n",
        "60370.5 60370.75",
        "Season of 2024\n\nRun;Start (MJD);End (MJD);\r\n1;60370,5;60370,75;\r\n;;;\r\n",
        '"stop","start"\n"2024-03-01 18:00:00","2024-03-01T12:00:00Z"\n'.encode("utf-16"),
        "gps_start\tgps_stop\n1393329618\t1393351218\n",
        "start,stop,good\n60370.5,60370.75,1\n60371,60372,0\n",
        gzip.compress(b"start stop\n60370.5 60370.75\n"),
        saved(np.save, RUNS),
        runs_in_format("fits", io.BytesIO()),
        runs_in_format("ascii.ecsv", io.StringIO()),
    ],
    ids=range(10),
)
def test_good_runs_in_any_form(data):
    assert read_runs(data.encode() if isinstance(data, str) else data) == [(T0, T0 + 21_600)]


@pytest.mark.parametrize(
    ("text", "code", "facts"),
    [
        ("start stop\n60371 60370\n", "bad-run", ["line 2: "]),
        ("start stop\n60370 60371\n60372\n", "wrong-cell-count", ["line 3: ", "2 values"]),
        ("start stop\n1393329618 1393351218\n", "time-scale-ambiguous", ["line 2: start"]),
        ("start,stop,good_start\n1,2,3\n", "duplicate-column", ["good_start"]),
        ("# start stop\n", "no-good-runs", []),
        ("time,ra,dec\n60370,1,2\n", "not-a-run-list", []),
    ],
)
def test_a_bad_run_list_is_refused_with_its_location(text, code, facts):
    assert_refused(text, code, *facts, read=read_runs)


@needs_data
def test_the_public_lists():
    for path in (DATA / "icecube/ps10yr/uptime").iterdir():
        assert 0.9 < np.diff(read_runs(path.read_bytes())).sum() / YEAR_S < 1.2
