"""Files that once gave a wrong result, or different results, are right in every command."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gwnu.io.gw.skymap_writer import write_skymap
from gwnu.model.events import Downtime, NeutrinoRetraction, Sample
from gwnu.model.times import DAY_S
from support.codes import codes
from support.detectors import two_detectors
from support.events import T0, alert, lines, neutrino, steady_stream, stray, usual_map
from support.every_command import COMMANDS, Commands, answer
from support.random_streams import poisson_times, random_tracks, record_lines

EVENTS = Path(__file__).with_name("events")  # all made up
ALERT = EVENTS / "downgraded" / "1-preliminary.json"
MERGER_S = 1_893_499_200.0  # of ALERT

in_every_command = pytest.mark.parametrize("command", COMMANDS)


@pytest.fixture
def bare_map(tmp_path):
    path = tmp_path / "map.fits"
    path.write_bytes(write_skymap(usual_map(), time_s=MERGER_S, instruments=("H1", "L1")))
    return path


@pytest.fixture
def run(tmp_path, command):
    """Return a function that gives one of the files to the command."""
    commands = Commands(tmp_path, MERGER_S)
    return lambda name, gw=ALERT: commands.run(command, gw, [EVENTS / name])


def has_no_limit(result):
    return result.e_iso_limit_erg is None and not result.coverage.complete


@in_every_command
def test_a_list_that_ends_early_has_no_data(run):
    result = run("list_ends_early.csv")
    assert has_no_limit(result)
    assert [(each.used, each.livetime_from) for each in result.detectors] == [(False, "inferred")]


@in_every_command
def test_a_gap_over_the_window_gives_no_limit(run):
    assert has_no_limit(run("gap_over_window.csv"))


@in_every_command
def test_tracks_from_one_cone_are_a_selection(run, command):
    result = run("cone_excerpt.txt")
    assert has_no_limit(result)
    if command != "engine":  # which never sees a list as a whole
        assert "list-is-selection" in codes(result.warnings)


@in_every_command
def test_revised_tracks_count_once_in_the_rate(run):
    result = run("revised_tracks.csv")
    assert result.detectors[0].rate_hz == pytest.approx(6.66e-3, abs=5e-6)
    assert result.odds == pytest.approx(1.17, abs=0.005)


@in_every_command
def test_one_track_under_two_ids_is_one_neutrino(run):
    result = run("one_track_two_ids.csv")
    assert len(result.neutrinos) == 1
    assert "duplicate-neutrino" in codes(result.warnings)


@in_every_command
def test_a_downgraded_event_has_the_older_map_and_the_newer_classification(run):
    result = run("good.csv", EVENTS / "downgraded")
    assert (result.noise_odds, result.odds) == (pytest.approx(9), pytest.approx(71, abs=0.5))
    assert "older-map" in codes(result.warnings)


@pytest.mark.parametrize("command", ["score", "catalogue"])
def test_an_injection_does_not_count_against_a_bare_map(run, bare_map):
    result = run("injected_alert.json", bare_map)
    assert (result.neutrinos, result.odds) == ((), 0)
    assert "test-neutrinos-ignored" in codes(result.warnings)


@in_every_command
def test_an_injection_does_not_count_against_a_real_alert(run, command):
    result = run("injected_alert.json")
    assert (result.neutrinos, result.odds) == ((), 0)
    if command != "engine":  # where tests are routine
        assert "test-neutrinos-ignored" in codes(result.warnings)


@pytest.mark.parametrize("command", ["score", "catalogue"])
def test_test_records_of_any_kind_do_not_count_against_a_bare_map(tmp_path, command, bare_map):
    commands = Commands(tmp_path, MERGER_S)
    real = [*steady_stream(MERGER_S), neutrino(t0=MERGER_S)]
    tests = [
        neutrino("injected", 30, MERGER_S, test=True),
        replace(real[-1], revision=1, ra_deg=10.0, test=True),
        NeutrinoRetraction("nu", Sample.TRACKS, test=True),
        Downtime("icecube", MERGER_S - 100, MERGER_S + 100, test=True),
    ]
    lists = commands.write("lists", record_lines(real), record_lines(tests))
    result = commands.run(command, bare_map, [*lists, EVENTS / "injected_alert.json"])
    assert result.odds > 0
    assert answer(result) == answer(commands.run(command, bare_map, lists[:1]))


@in_every_command
def test_tracks_that_are_only_tests_show_no_livetime(tmp_path, command):
    commands = Commands(tmp_path)
    tests = lines(*(replace(track, test=True) for track in steady_stream()))
    assert has_no_limit(
        commands.run(command, commands.write_gw(alert()), commands.write("l", tests))
    )


def test_an_excerpt_with_downtime_in_the_window_is_judged_alike_everywhere(tmp_path):
    commands = Commands(tmp_path, detectors=two_detectors())
    rng = np.random.default_rng(0)
    records = [
        *random_tracks(rng, poisson_times(rng, -9000, 9000, 3e-3), "s", detector="sea"),
        neutrino(detector="sea"),
        stray(dt_s=-2000),
        Downtime("icecube", T0, T0 + 60),
    ]
    gw, lists = commands.write_gw(alert()), commands.write("lists", record_lines(records))
    first, *others = (commands.run(command, gw, lists) for command in COMMANDS)
    assert [each.livetime_from for each in first.detectors] == ["declared", "inferred"]
    assert [answer(result) for result in others] == 3 * [answer(first, exact=False)]


@pytest.mark.parametrize("fate", ["retracted", "revised"])
def test_a_late_track_closes_a_gap_after_the_copy_of_a_withdrawn_track(tmp_path, fate):
    engine = Commands(tmp_path).new_engine()
    track = stray("first after", 510)
    withdrawal = {
        "retracted": NeutrinoRetraction(track.id, Sample.TRACKS),
        "revised": replace(track, revision=1, time_s=T0 - 5000),
    }[fate]
    records = *steady_stream(until_s=0), track, replace(track, id="copy"), withdrawal
    engine.work(2 * DAY_S, alert(), lines(*records))
    assert has_no_limit(*engine.results())
    engine.work(2 * DAY_S + 10, lines(stray("late", 600)))
    engine.settle()
    assert not has_no_limit(*engine.results())


@pytest.mark.parametrize("command", ["replay", "engine"])
def test_the_downgrade_may_arrive_before_the_map(tmp_path, command):
    commands = Commands(tmp_path, MERGER_S)
    update = (EVENTS / "downgraded" / "2-update.json").read_bytes()
    gw = commands.write_gw(update, ALERT.read_bytes())
    assert commands.run(command, gw, [EVENTS / "good.csv"]).odds == pytest.approx(71, abs=0.5)


@in_every_command
def test_a_storm_of_vague_tracks_is_not_significant(tmp_path, command):
    commands = Commands(tmp_path, MERGER_S, trials=500)
    result = commands.run(command, ALERT, [EVENTS / "storm_of_vague_tracks.csv"])
    assert result.p_value > 0.01
    assert has_no_limit(result)
    assert "storm" in codes(result.warnings)
