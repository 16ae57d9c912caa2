"""`--column`, `--skip-bad-rows` and the report of layouts, in each command that searches."""

import json

import pytest

import gwnu as package
from support.codes import codes, raises_code
from support.events import alert
from support.forked import gwnu

COLUMNS = {"Emu": "energy_tev", "from": "start", "until": "stop"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "alert.json").write_bytes(alert())
    (tmp_path / "runs.csv").write_text("from,until\n60370.25,60370.75\n60371,60370\n")
    (tmp_path / "nu.csv").write_text(
        "mjd,ra,dec,sigma,Emu\n60370.40000001,10,-60,412.3,1\n60370.50011574,120,20,0.5,50\n"
    )
    return tmp_path


@pytest.mark.parametrize(
    "command", ["score", pytest.param("catalogue", marks=pytest.mark.slow), "replay"]
)
def test_the_options_reach_every_table(command, folder):
    arguments = [command, "alert.json", *["--neutrinos"] * (command == "catalogue"), "nu.csv"]
    arguments += ["--uptime", "runs.csv", "--json"]
    arguments += [f"--column={name}={meaning}" for name, meaning in COLUMNS.items()]
    arguments += ["--workers", "1"] * (command == "catalogue")
    options = {"cwd": folder, "env": {"GWNU_SEARCH__TRIALS": "0"}}
    refusal = gwnu(*arguments, expect=2, **options).stderr
    assert all(fact in refusal for fact in ("runs.csv: line 3", "--skip-bad-rows", "[bad-run]"))
    done = gwnu(*arguments, "--skip-bad-rows", **options)
    assert codes(json.loads(done.stdout)["warnings"]).count("rows-left-out") == 2
    for facts in (["Emu", "energy", "TeV"], ["until", "stop"]):
        assert sum(all(f in line for f in facts) for line in done.stderr.splitlines()) == 1


def test_leaving_out_a_bad_row_gives_the_result_without_it(folder):
    def score(**options):
        files = folder / "alert.json", folder / "nu.csv"
        return package.score(*files, columns={"Emu": "energy_tev"}, trials=0, **options)

    with raises_code("out-of-range", "line 2"):
        score()
    skipped = score(skip_bad_rows=True)
    header, _, good = (folder / "nu.csv").read_text().splitlines()
    (folder / "nu.csv").write_text(f"{header}\n{good}\n")
    assert skipped.odds == score().odds > 1
    assert "rows-left-out" in codes(skipped.warnings)
