"""Common file layouts that are easy to misread without an error.

Their dates are in 2030, which does not matter because scoring consults no clock.
"""

import pytest

from gwnu import score
from gwnu.io.gw.skymap_writer import write_skymap
from support.codes import codes, raises_code
from support.command import FEW_TRIALS, strict_json
from support.data import DATA, needs_data
from support.events import T0, alert, lines, neutrino, usual_map
from support.forked import gwnu
from support.messages import encoded, track_search, uniform_map

FAULTS = DATA.parent / "faults" / "inputs"
ALERT = FAULTS / "alert.json"
GOOD = FAULTS / "good.csv"
ODDS_WITHOUT_ENERGY = 1.23


@needs_data
@pytest.mark.parametrize(
    ("name", "sample", "odds"),
    [
        ("good.csv", "tracks", 890),
        ("revisions_counted_twice.csv", "alerts", 1000),
        ("ecsv_unit_in_block.ecsv", "tracks", 891),
        ("energy_emu.csv", "tracks", 890),
        ("signal_named_p_astro.csv", "alerts", 1000 * 0.3 / 0.5),
        ("date_and_time_columns.csv", "tracks", ODDS_WITHOUT_ENERGY),
        ("sexagesimal.csv", "tracks", ODDS_WITHOUT_ENERGY),
        ("tab_header_space_rows.txt", "tracks", 890),
        ("list_table.fits", "tracks", 891),
    ],
)
def test_each_layout_gives_the_expected_odds(name, sample, odds):
    result = score(ALERT, FAULTS / name, trials=0)
    [track] = result.neutrinos
    assert (result.sample, result.odds) == (sample, pytest.approx(odds, rel=0.005))
    assert (track.dt_s, track.ra_deg, track.dec_deg) == pytest.approx((20, 120.5, 20.5), abs=0.05)
    assert codes(result.warnings) == (["duplicate-neutrino"] if "twice" in name else [])


@needs_data
@pytest.mark.parametrize(
    ("gw", "neutrinos", "code", "facts"),
    [
        (ALERT, "followup_other_event.json", "wrong-superevent", ["S300107k"]),
        (ALERT, "neutrino_skymap.fits", "neutrino-sky-map", ["neutrino_skymap.fits"]),
        ("neutrino_skymap.fits", GOOD, "neutrino-sky-map", ["neutrino_skymap.fits"]),
        ("map_no_time.fits", GOOD, "missing-gw-time", ["--time"]),
        ("voevent_as_json.json", GOOD, "unsupported-format", ["VOEvent", "JSON"]),
        ("list_table.fits", GOOD, "not-a-sky-map", ["HEALPix"]),
    ],
)
def test_the_wrong_kind_of_file_is_refused(gw, neutrinos, code, facts):
    with raises_code(code, *facts):
        score(FAULTS / gw, FAULTS / neutrinos)


@needs_data
@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("radians_one_record.json", "angle-unit-ambiguous"),
        ("icecat_blank_signal.csv", "incomplete-alert"),
    ],
)
def test_neutrinos_that_could_be_misread_are_refused(name, code):
    with raises_code(code, name):
        score(ALERT, FAULTS / name)


@needs_data
def test_a_bare_map_and_radians_with_their_options():
    declarations = ["ra=ra_rad", "dec=dec_rad", "angErr=sigma_rad"]
    process = gwnu(
        "score", FAULTS / "map_no_time.fits", FAULTS / "radians_one_record.json", "--json",
        "--trials=0", "--time=2030-01-01T12:00:00", "--instruments=H1,L1",
        *(f"--column={declaration}" for declaration in declarations),
    )  # fmt: skip
    result = strict_json(process.stdout)
    assert (result["odds"], result["warnings"]) == (pytest.approx(890, rel=0.005), [])


@needs_data
def test_replay_scores_a_follow_up_list_and_names_one_that_has_no_alert():
    process = gwnu("replay", ALERT, *FAULTS.glob("followup_*"), "--json", env=FEW_TRIALS)
    rows = {row["sample"]: row for row in map(strict_json, process.stdout.splitlines())}
    assert rows["followup"]["odds"] == pytest.approx(ODDS_WITHOUT_ENERGY, rel=0.005)
    assert rows["followup"]["notices"][-1]["n_events_coincident"] == 1
    assert "follow-up of S300107k is left out" in process.stderr


@pytest.mark.parametrize("time", ["2024-03-01T12:00:00Z", 60370.5, "1393329618"])
def test_the_time_of_a_map_in_any_scale(time, tmp_path):
    path = tmp_path / "map"
    path.write_bytes(uniform_map())
    result = score(path, trials=0, time=time, instruments=["H1", "V1"])
    assert result.gw_time == "2024-03-01T12:00:00.000Z"
    assert result.e_iso_limit_erg != score(path, trials=0, time=time).e_iso_limit_erg


@pytest.mark.parametrize(
    ("options", "code", "facts"),
    [
        ({"time": "2024-03-01T13:00:00Z"}, "time-mismatch", ["2024-03-01T12:00:00"]),
        ({"time": "noon"}, "bad-time", ["time: "]),
        ({"instruments": "V1"}, "instruments-mismatch", ["H1,L1", "V1"]),
        ({"instruments": "Hanford"}, "bad-argument", ["'Hanford'", "H1,L1"]),
    ],
)
def test_options_that_contradict_the_files(options, code, facts, tmp_path):
    (tmp_path / "gw").write_bytes(alert())
    (tmp_path / "nu").write_bytes(lines(neutrino()))
    with raises_code(code, *facts):
        score(tmp_path / "gw", tmp_path / "nu", **options)


def test_declaring_a_column_that_is_not_there_is_refused(tmp_path):
    (tmp_path / "gw").write_bytes(alert())
    (tmp_path / "nu").write_bytes(lines(neutrino()))
    with raises_code("declared-column-missing", "'Emu'"):
        score(tmp_path / "gw", tmp_path / "nu", columns={"Emu": "energy_tev"})


def test_a_follow_up_is_matched_to_a_bare_map_by_time(tmp_path):
    (tmp_path / "nu").write_bytes(encoded(track_search()))
    (tmp_path / "own").write_bytes(write_skymap(usual_map(), time_s=T0))
    (tmp_path / "other").write_bytes(write_skymap(usual_map(), time_s=T0 + 100))
    assert len(score(tmp_path / "own", tmp_path / "nu", trials=0).neutrinos) == 1
    with raises_code("wrong-superevent"):
        score(tmp_path / "other", tmp_path / "nu")


def test_an_unused_column_is_named_in_the_result_and_the_log_even_with_an_empty_window(tmp_path):
    (tmp_path / "gw").write_bytes(alert())
    (tmp_path / "nu").write_text("time,ra,dec,sigma,Edep\n2024-03-01T12:20:00,120,20,0.5,9\n")
    process = gwnu("score", tmp_path / "gw", tmp_path / "nu", "--json", "--trials=0")
    warnings = strict_json(process.stdout)["warnings"]
    assert codes(warnings)[0] == "unused-column"
    assert "'Edep'" in warnings[0]
    assert "'Edep'" in process.stderr
    assert "'Edep'" in gwnu("replay", tmp_path, env=FEW_TRIALS).stderr
