"""Notices as people and SkyPortal receive them: summaries, circulars, tables and pictures."""

import re

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from gwnu.io.gw.skymap_writer import write_skymap
from gwnu.io.notices.circular import draft_circular
from gwnu.io.notices.summary import summary_lines
from gwnu.report import picture
from support.command import FEW_TRIALS
from support.data import DATA, needs_data
from support.engine import EngineHarness
from support.events import T0, alert, event, lines, neutrino, steady_stream, stray, usual_map
from support.forked import gwnu
from support.in_process import InProcess
from support.messages import icecube_alert
from support.waiting import until

STREAM = lines(*steady_stream())
# An update that moves the GW's map away from the neutrino.
MOVED_MAP = alert("update", gw_map=usual_map(ra_deg=200.0))
LINK = "https://gracedb.ligo.org/superevents/S240301a/view/"


@pytest.fixture
def rig(tmp_path):
    return EngineHarness(tmp_path)


def test_skyportal_can_tell_series_and_retractions_apart(rig):
    rig.at(600, STREAM, lines(neutrino()), icecube_alert(), alert())
    rig.at(700, alert("retraction"))
    assert {(n["instrument"], n["retraction"], n["trigger_time"]) for n in rig.notices()} == {
        (f"gwnu-{sample}", flag, "2024-03-01T12:00:00.000Z")
        for sample in ("tracks", "alerts")
        for flag in (False, True)
    }


def test_a_sink_can_skip_notices_without_a_position(tmp_path):
    rig = EngineHarness(tmp_path, sinks=[{"kind": "stdout", "with_position": True}])
    rig.at(9900, STREAM, lines(neutrino()), alert(), alert(name="S240301b", t0=T0 + 9000))
    assert [notice["ref_ID"] for notice in rig.notices("stdout")] == ["S240301a"]


@pytest.mark.parametrize(
    ("dt_s", "messages", "phrases"),
    [
        (560, [], ["Why: the window has closed.", "energy limit none → "]),
        (
            90,
            [lines(neutrino("b", 80, ra_deg=121))],
            ["a neutrino arrived", "neutrinos 1 → 2", "moved by 0.", "90% area"],
        ),
        (90, [MOVED_MAP], ["COINCIDENCE WITHDRAWN", "LVK sent a new map", "° is withdrawn"]),
        (90, [{"id": "nu", "retracted": True}], ["COINCIDENCE WITHDRAWN", "or was withdrawn"]),
        (90, [alert("retraction")], ["RETRACTED"]),
    ],
    ids=["final", "second neutrino", "new map", "retracted neutrino", "retraction"],
)
def test_an_update_says_why_it_came_and_what_changed(rig, dt_s, messages, phrases):
    [first] = rig.at(40, STREAM, lines(neutrino()), alert())
    [second] = rig.at(dt_s, *messages)
    text = "\n".join(summary_lines(second, first))
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert text.endswith(f"Merger at 2024-03-01 12:00:00 UTC, {LINK}")
    assert "Why" not in "\n".join(summary_lines(first))


def test_slack_is_told_of_a_withdrawal_and_a_sink_can_decline_the_map(receiver, tmp_path):
    sinks = [{**receiver.sink, "format": "slack"}, {**receiver.sink, "skymap": False}]
    with InProcess(tmp_path, T0 + 600, sinks=sinks, search={"trials": 1500}) as daemon:
        daemon.drop(STREAM, lines(neutrino()), alert())
        assert "healpix_file" not in receiver.wait_for(n_events_coincident=1)
        daemon.drop(MOVED_MAP)
        until(lambda: any("COINCIDENCE WITHDRAWN" in n.get("text", "") for n in receiver.notices))


def test_a_circular_holds_only_what_its_notice_does(rig):
    secret = neutrino("secret", 123.4, ra_deg=301.23, dec_deg=-31.98)
    [coincidence] = rig.at(40, STREAM, lines(neutrino(), secret), alert())
    [null] = rig.at(600, MOVED_MAP)
    [retraction] = rig.at(700, alert("retraction"))
    drafts = [
        " ".join(draft_circular(notice).split()) for notice in (coincidence, null, retraction)
    ]
    position = coincidence["most_probable_direction"]
    assert f"RA {position['ra']:.2f} deg, Dec {position['dec']:+.2f} deg" in drafts[0]
    assert "nu +10.00 120.00 +20.00 1.07" in drafts[0]
    assert "provisional" in drafts[0]
    assert f"below {null['e_iso_limit_erg']:.2g} erg" in drafts[1]
    assert "have retracted S240301a" in drafts[2]
    for draft in drafts:
        assert draft.startswith("DRAFT")
        assert draft.isascii()
        assert not re.search("secret|stray|301.2|123.4", draft)


def test_warnings_are_shown_to_people_without_their_codes(rig):
    [first] = rig.at(40, STREAM, lines(neutrino()), alert())
    [second] = rig.at(560)
    first["warnings"] = ["An old caveat."]  # as stored by a release without codes
    second["warnings"] = ["An old caveat. [old-caveat]", "A new caveat. [new-caveat]"]
    summary = "\n".join(summary_lines(second, first))
    assert "new warning: A new caveat." in summary
    assert "old caveat" not in summary
    assert "An old caveat. A new caveat." in " ".join(draft_circular(second).split())
    assert "-caveat]" not in summary + draft_circular(second)


@needs_data
@pytest.mark.slow
def test_a_null_result_shows_no_membership_tiny_odds_or_hashed_ids():
    files = DATA / "gwtc1/maps/GW170817.multiorder.fits", DATA / "gwtc1/neutrinos.txt"
    table = gwnu("score", *files, env=FEW_TRIALS).stdout
    assert table.startswith("Nothing was found: the GW's map is far from the 4 neutrinos")
    assert not re.search(r"membership|e-\d\d|[0-9a-f]{16}", table)
    assert "at 12:36:37.83" in table


def test_output_omits_burst_for_a_merger_and_membership_for_an_off_map_neutrino(tmp_path):
    (tmp_path / "map").write_bytes(write_skymap(usual_map(distance_mpc=None), time_s=T0))
    (tmp_path / "nu").write_bytes(lines(neutrino(), stray()))
    table = gwnu("score", "map", "nu", cwd=tmp_path, env=FEW_TRIALS).stdout
    assert table.startswith("1 neutrino is coincident with the GW")
    assert "burst" not in table
    assert re.search(r"stray .* – +off map", table)


def test_a_retracted_event_does_not_say_that_its_window_is_open(tmp_path):
    with InProcess(tmp_path, T0 + 40, status={"port": 0}, search={"trials": 1500}) as daemon:
        daemon.drop(lines(neutrino()), alert())
        until(lambda: "window is open" in daemon.get("events/S240301a").text)
        daemon.drop(alert("retraction"))
        until(lambda: "Do not follow" in daemon.get("events/S240301a").text)
        assert not re.search("window is open|Point at", daemon.get("events/S240301a").text)
        assert "provisional" not in daemon.get("").text


def figure_of(analysis, monkeypatch):
    """Return the Matplotlib figure that `picture.draw` would save, after laying it out."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    picture.draw(analysis)
    figures[0].draw_without_rendering()
    return figures[0]


def test_labels_of_nearby_neutrinos_do_not_overlap(monkeypatch):
    close = [neutrino(name, 10 + i, ra_deg=120 + i / 10) for i, name in enumerate("abc")]
    figure = figure_of(event(trials=500).analyse([*close, stray(dt_s=200)]), monkeypatch)
    for axes in (figure.axes[0], figure.axes[2]):  # the sky and the timeline
        labels = [artist for artist in axes.texts if isinstance(artist, Annotation)]
        assert sorted(re.findall(r"\d", " ".join(label.get_text() for label in labels))) == list(
            "1234"
        )
        boxes = [label.get_window_extent() for label in labels]
        assert not any(a.overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])
