"""`gwnu detector build FOLDER`: from an IceCube release to a detector with all its seasons."""

import json
import shlex

import numpy as np
import pytest

from gwnu.io.neutrinos.uptime import read_uptime
from gwnu.io.responses.detector_file import unpack_detector
from gwnu.io.responses.release_files import find_seasons
from gwnu.model.times import DAY_S, MJD_OF_EPOCH
from gwnu.observation.observe import season_warnings
from gwnu.settings.loading import load_search_settings
from support.codes import codes, raises_code
from support.events import T0, alert
from support.forked import gwnu
from support.releases import EVENTS, RUNS, season_rows, write_release, write_table

SEASONS = {
    "IC79": season_rows(55_000, 2e-3),
    "IC86_I": season_rows(55_010, 3e-3),
    "IC86_II": season_rows(55_020, 4e-3),
}
DR2 = "IC79", "IC86"


def posix(mjd):
    return (mjd - MJD_OF_EPOCH) * DAY_S


def build(folder, *options, expect=0):
    command = "detector", "build", "release", "--out", "my ice"
    return gwnu(*command, *options, cwd=folder, expect=expect)


def detector_at(folder, mjd):
    """Return the response and the rate that the written settings give at this time."""
    [detector] = load_search_settings(folder / "my ice/gwnu.toml").at(posix(mjd)).detectors
    return unpack_detector(detector.file.read_bytes()), detector.rate_hz


def live_days(folder):
    registry = load_search_settings(None).registry()
    return read_uptime([folder / "my ice/good_runs.csv"], registry)["icecube"].total_s / DAY_S


@pytest.mark.parametrize(
    ("suffix", "flat"), [(".csv", False), (".tab", False), (".tab.gz", True)], ids=str
)
def test_dr2_gives_each_season_its_response_and_rate(tmp_path, suffix, flat):
    write_release(tmp_path / "release", SEASONS, DR2, suffix, flat=flat, ids=True)
    assert "[season-incomplete]" not in build(tmp_path).stderr
    counts = [len(events) for events, _ in SEASONS.values()]
    for mjd, area_cm2, count, rate_hz in (
        (55_007.7, 100, counts[0], 2e-3),
        (55_007.8, 200, sum(counts[1:]), 3e-3),
        (55_020, 200, sum(counts[1:]), 4e-3),
    ):
        response, measured_hz = detector_at(tmp_path, mjd)
        assert response.area_cm2[0] == pytest.approx(area_cm2)
        assert response.energy_response.probabilities[1, 10:30, 0] == pytest.approx(0.05)
        assert response.sigma_deg.size == count
        assert measured_hz == pytest.approx(rate_hz, rel=0.01)
    assert live_days(tmp_path) == pytest.approx(18)


def test_the_last_season_ends_with_its_data(tmp_path):
    write_release(tmp_path / "release", SEASONS, DR2)
    build(tmp_path)
    settings = load_search_settings(tmp_path / "my ice/gwnu.toml")
    for mjd, expected in ((55_001, []), (55_025, []), (55_030, ["season-ended"])):
        assert codes(season_warnings(settings, posix(mjd), ["icecube"])) == expected


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize(
    ("responses", "expected"),
    [(["IC86"], ["IC86"] * 11), (["IC86_I", "IC86_II"], ["IC86_I", *["IC86_II"] * 10])],
    ids=["DR2", "ten years"],
)
def test_each_release_shares_responses_in_its_own_way(tmp_path, responses, expected):
    names = [
        f"IC86_{year}"
        for year in ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI"]
    ]
    touch(tmp_path, *(f"{part}/{name}_exp.csv" for name in names for part in ("events", "uptime")))
    for name in responses:
        touch(tmp_path, f"irfs/{name}_effectiveArea.csv", f"irfs/{name}_smearing.csv")
    seasons, warnings = find_seasons(tmp_path)
    assert [season.name for season in seasons] == names
    assert [season.response.name for season in seasons] == expected
    assert not warnings


@pytest.mark.parametrize(
    ("lost", "name", "kept"),
    [
        ("events/IC86_I_*", "IC86_I", False),
        ("*/IC86_I_*", "IC86_I", False),
        ("irfs/IC79_effectiveArea.csv", "IC79", False),
        ("irfs/IC79_smearing.csv", "IC79", True),
        ("uptime/IC86_II_*", "IC86_II", True),
    ],
)
def test_a_season_with_a_missing_part_is_named(tmp_path, lost, name, kept):
    write_release(tmp_path, SEASONS, DR2)
    for path in list(tmp_path.glob(lost)):
        path.unlink()
    seasons, warnings = find_seasons(tmp_path)
    assert codes(warnings) == ["season-incomplete"]
    assert name in warnings[0].split()
    assert {season.name for season in seasons} == set(SEASONS) - (set() if kept else {name})


def test_a_season_that_is_left_out_is_not_live(tmp_path):
    write_release(tmp_path / "release", SEASONS, ["IC86"])
    result = build(tmp_path)
    assert "[season-incomplete]" in result.stderr
    assert "IC79" not in result.stdout
    assert live_days(tmp_path) == pytest.approx(12)


def test_an_event_in_two_seasons_counts_once(tmp_path):
    events, runs = season_rows(55_000, 3e-3)
    later = events[events[:, 0] > 55_003] + [0, 0.1, 0, 0, 0, 0, 0]  # reconstructed again
    seasons = {"IC86_I": (events[events[:, 0] < 55_005], runs[:5]), "IC86_II": (later, runs[3:])}
    write_release(tmp_path / "release", seasons, ["IC86"])
    build(tmp_path)
    assert detector_at(tmp_path, 55_004)[0].sigma_deg.size == len(events)
    assert live_days(tmp_path) == pytest.approx(6)


def test_events_and_good_runs_that_disagree_are_reported(tmp_path):
    events, runs = SEASONS["IC86_II"]
    write_release(tmp_path / "release", {"IC86_II": (events, runs)}, ["IC86"])
    write_table(tmp_path / "release/events/IC86_II_exp.csv", EVENTS, events[:1200])
    assert "[season-incomplete]" in build(tmp_path).stderr
    assert detector_at(tmp_path, 55_020)[1] == pytest.approx(4e-3, rel=0.05)
    write_table(tmp_path / "release/uptime/IC86_II_exp.csv", RUNS, np.array(runs) + 100)
    assert "[events-outside-runs]" in build(tmp_path, expect=2).stderr


def test_a_folder_with_no_season_or_two_copies_is_refused(tmp_path):
    with raises_code("not-a-release"):
        find_seasons(tmp_path)
    touch(tmp_path, "IC40_exp.csv", "IC40_exp.tab")
    with raises_code("duplicate-file", "IC40_exp.csv", "IC40_exp.tab"):
        find_seasons(tmp_path)


@pytest.mark.parametrize("arguments", ["file", ". file", ". --response file"])
def test_the_command_takes_a_folder_alone_or_tables(tmp_path, arguments):
    touch(tmp_path, "file")
    result = gwnu("detector", "build", *arguments.split(), cwd=tmp_path, expect=2)
    assert "[bad-option]" in result.stderr


@pytest.mark.slow
def test_the_printed_command_searches_the_release(tmp_path):
    mjd = T0 / DAY_S + MJD_OF_EPOCH
    seasons = {"IC79": season_rows(int(mjd) - 4, 3e-3), "IC86_I": season_rows(int(mjd) + 9, 4e-3)}
    write_release(tmp_path / "release", seasons, DR2, ".tab", flat=True, ids=True)
    for path in (tmp_path / "release").glob("*_exp.tab"):
        path.write_text(path.read_text().replace("AngErr", "Spread") + '"a bad row"\n')
    options = "--column", "Spread=sigma_deg", "--skip-bad-rows"
    command = shlex.split(build(tmp_path, *options).stdout.splitlines()[-1])
    (tmp_path / "MAPS").mkdir()
    (tmp_path / "MAPS/alert.json").write_bytes(alert())
    output = gwnu(*command[1:], "--json", "--trials", "0", "--workers", "1", cwd=tmp_path).stdout
    [event] = json.loads(output)["events"]
    [detector] = event["detectors"]
    assert (detector["livetime_from"], event["not_in_limits"]) == ("declared", None)
    assert detector["rate_hz"] == pytest.approx(3e-3, rel=0.2)


def test_a_warning_about_a_seasons_events_names_its_file(tmp_path):
    events, runs = SEASONS["IC86_I"]
    with_repeat = SEASONS | {"IC86_I": (np.vstack([events, events[-1]]), runs)}
    write_release(tmp_path / "release", with_repeat, DR2, ids=True)
    [line] = [x for x in build(tmp_path).stderr.splitlines() if "[duplicate-neutrino]" in x]
    assert "IC86_I_exp.csv" in line
