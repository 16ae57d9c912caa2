"""`score` takes a folder of one event's alerts, and chooses among them as `catalogue` does."""

import pytest

import gwnu
from gwnu.io.gw.skymap_writer import write_skymap
from support.codes import codes, raises_code
from support.events import T0, alert, lines, neutrino, steady_stream, usual_map
from support.every_command import Commands, answer
from support.random_streams import alert_with_map, run_list

TRACKS = lines(*steady_stream(), neutrino())
DOWNGRADED = {"significant": False, "p_terrestrial": 0.9}


@pytest.fixture
def commands(tmp_path):
    return Commands(tmp_path)


def answer_for(commands, gw):
    """Return the answer for one alert alone."""
    return answer(commands.score(*commands.write("alone", gw, TRACKS)), exact=False)


@pytest.mark.parametrize("fault", ["missing", "broken"])
def test_the_newest_usable_map_has_the_newest_classification(commands, fault):
    good_map = usual_map(121)
    newest = alert_with_map(fault, t0=T0 + 0.5, **DOWNGRADED)
    gw = commands.write_gw(newest, alert("initial", gw_map=good_map), alert())
    result = commands.score(gw, commands.write("lists", TRACKS))
    assert answer(result) == answer_for(commands, alert(t0=T0 + 0.5, gw_map=good_map, **DOWNGRADED))
    assert "older-map" in codes(result.warnings)
    assert ("file-skipped" in codes(result.warnings)) == (fault == "broken")


def test_a_bare_map_has_the_classification_of_an_alert_without_a_map(commands):
    bare = write_skymap(usual_map(), time_s=T0, instruments=("H1", "L1"))
    gw = commands.write_gw(bare, alert_with_map("missing", **DOWNGRADED))
    lists = commands.write("lists", TRACKS)
    expected = answer_for(commands, alert(**DOWNGRADED))
    assert answer(commands.score(gw, lists)) == answer(commands.catalogue(gw, lists)) == expected


@pytest.mark.parametrize(
    ("code", "others"),
    [
        ("gw-retracted", lambda: [alert(), alert("retraction")]),
        ("gw-retracted", lambda: [alert("retraction")]),
        ("several-events", lambda: [alert(), alert(name="S240301b", t0=T0 + 60)]),
        ("no-usable-gw", lambda: [alert_with_map("broken")]),
        ("no-usable-gw", lambda: [TRACKS]),
    ],
)
def test_a_folder_without_exactly_one_usable_event_is_refused(commands, code, others):
    gw = commands.write_gw(*others())
    with raises_code(code, gw):
        commands.score(gw, None)


def test_the_lists_of_neutrinos_and_runs_may_lie_in_the_folder(commands):
    gw, tracks, runs = commands.write("gw", alert(), TRACKS, run_list((T0 - 900, T0 + 900)))
    result = commands.score(gw.parent, tracks, runs)
    assert answer(result) == answer(commands.score(gw, tracks, runs))
    assert "file-skipped" not in codes(result.warnings)


def test_a_list_in_the_folder_that_was_not_asked_for_is_skipped_with_a_warning(commands):
    result = commands.score(commands.write_gw(alert(), TRACKS), None)
    assert result.neutrinos == ()
    assert "file-skipped" in codes(result.warnings)


def test_mocks_among_real_alerts_change_nothing(commands):
    mocks = alert("update", "MS240301a", **DOWNGRADED), alert("retraction", "MS240301a")
    result = commands.score(commands.write_gw(alert(), *mocks), commands.write("lists", TRACKS))
    assert result.superevent_id == "S240301a"
    assert answer(result) == answer_for(commands, alert())


def test_a_folder_of_mocks_is_scored_with_test_neutrinos(commands):
    gw = commands.write_gw(alert(name="MS240301a"))
    result = gwnu.score(gw, commands.write("lists", lines(neutrino(test=True))), trials=0)
    assert [each.id for each in result.neutrinos] == ["nu"]
