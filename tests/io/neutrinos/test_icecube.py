"""IceCube's public notices and catalogue."""

import json
from dataclasses import replace

import pytest

from gwnu.io.messages import read_messages
from gwnu.io.timestamps import from_iso
from gwnu.model.events import NeutrinoRetraction, Sample
from support.data import DATA, needs_data
from support.messages import TIME_S, icecube_alert, icecube_voevent, read_one, track_search
from support.refusals import assert_refused

R90 = 2.145966  # the 90% radius of a circular Gaussian, in units of σ
NOTICES = DATA / "neutrino_alerts"


@pytest.mark.parametrize("stream", ["GOLD", "BRONZE", "Cascade"])
def test_both_forms_give_one_neutrino(stream):
    neutrino = read_one(icecube_voevent(stream=stream))
    assert neutrino == read_one(icecube_alert()) == read_one(icecube_alert(id="139000_04200_0"))
    assert (neutrino.id, neutrino.time_s) == ("139000_4200", TIME_S)
    assert (neutrino.ra_deg, neutrino.dec_deg) == (120.5, -3.25)
    assert neutrino.sigma_deg == pytest.approx(1.5 / R90)
    assert (neutrino.energy_gev, neutrino.signalness) == (250_000, 0.6)
    assert (neutrino.sample, neutrino.revision, neutrino.test) == (Sample.ALERTS, 0, False)


@pytest.mark.parametrize("first", [0, 1])
def test_an_update_outranks_the_first_notice_however_records_are_counted(first):
    initial = read_one(icecube_alert(record_number=first))
    update = read_one(icecube_alert(record_number=first + 1, alert_type="update"))
    assert update.revision >= read_one(icecube_voevent(Rev=1)).revision > initial.revision
    assert replace(update, revision=0) == initial


@pytest.mark.parametrize("value", [250, 250_000])
def test_an_energy_labelled_gev_is_read_as_tev_if_too_low_for_an_alert(value):
    assert read_one(icecube_voevent(energy=(value, "GeV"))).energy_gev == 250_000


def test_a_retraction_needs_no_position():
    retraction = NeutrinoRetraction("139000_4200", Sample.ALERTS)
    assert read_one(icecube_alert(alert_type="retraction", ra=None, dec=None)) == retraction
    assert read_one(icecube_voevent(Retraction="true", energy=None)) == retraction


@pytest.mark.parametrize(
    ("fields", "sigma_deg"),
    [
        ({"ra_dec_error": [2]}, 2 / R90),
        ({"ra_dec_error": [4, 1, 270]}, 2 / R90),
        ({"ra_dec_error": 2, "containment_probability": 0.5}, 2 / 1.177410),
    ],
)
def test_ellipses_and_other_containments(fields, sigma_deg):
    assert read_one(icecube_alert(**fields)).sigma_deg == pytest.approx(sigma_deg)


def test_notices_of_tests_are_flagged():
    assert read_one(icecube_alert(alert_tense="test")).test
    assert read_one(icecube_alert(alert_tense="injection", alert_type="retraction")).test
    assert not read_one(icecube_alert(alert_tense="archival")).test
    assert read_one(icecube_voevent(role="test")).test
    assert read_one(icecube_voevent(Test="true")).test
    mock = read_one(track_search(ref_ID="MS240301a"))
    assert (mock.test, mock.neutrinos[0].test) == (True, True)


def test_a_follow_up_lists_tracks_without_energies():
    tracks = read_one(track_search())
    assert (tracks.superevent_id, tracks.created_s) == ("S240301a", TIME_S + 1199.75)
    [track] = tracks.neutrinos
    assert (track.id, track.time_s, track.ra_deg) == ("139000_77", TIME_S - 20.5, 40)
    assert track.sigma_deg == pytest.approx(1, abs=1e-4)
    assert (track.sample, track.energy_gev) == (Sample.FOLLOWUP, None)


def test_an_early_follow_up_names_the_alert_and_gives_no_ids():
    events = [{"event_dt": dt, "ra": 40, "dec": 10, "ra_uncertainty": 0.5} for dt in (1, 2)]
    notice = track_search(n_events_coincident=2, coincident_events=events)
    del notice["ref_ID"]
    tracks = read_one(notice | {"ref_id": "S240301a-2-Preliminary", "$schema": "other"})
    assert tracks.superevent_id == "S240301a"
    assert len({track.id for track in tracks.neutrinos}) == 2


def test_an_empty_or_retracted_follow_up_has_no_tracks():
    assert read_one(track_search(n_events_coincident=0, coincident_events=None)).neutrinos == ()
    assert read_one(track_search(alert_type="retraction")).neutrinos == ()


REFUSALS = {
    ("bad-value", "dec is 91"): icecube_alert(dec=91),
    ("bad-value", "p_astro is None"): icecube_alert(p_astro=None),
    ("bad-value", "ra_dec_error.0 is -1"): icecube_alert(ra_dec_error=-1),
    ("bad-value", "containment_probability is 90"): icecube_alert(containment_probability=90),
    ("unknown-notice", "VOEvent"): icecube_voevent(stream="HESE"),
    ("missing-field", "coincident_events.0: ra "): track_search(
        coincident_events=[{"event_dt": 1}]
    ),
}


@pytest.mark.parametrize("expected", REFUSALS, ids=" ".join)
def test_a_bad_notice_is_refused_with_its_cause(expected):
    assert_refused(REFUSALS[expected], *expected)


def test_a_radius_in_another_unit_is_refused():
    assert_refused(icecube_voevent(src_error_90=(30, "arcmin")), "unit-unknown", "'arcmin'")


def test_a_follow_up_that_miscounts_its_tracks_is_refused():
    notice = track_search(n_events_coincident=2)
    assert_refused(notice, "count-mismatch", "n_events_coincident is 2, but 1")


@needs_data
@pytest.mark.parametrize("path", sorted(NOTICES.glob("voevent/*")), ids=lambda path: path.name)
def test_public_voevents(path):
    neutrino = read_one(path.read_bytes())
    text = path.read_text()
    *_, time, _, run, event, revision = path.stem.split("_")
    assert (neutrino.id, neutrino.revision) == (f"{run}_{int(event)}", int(revision))
    assert neutrino.time_s == from_iso(time.removeprefix("Event"))
    assert f"<C1>{neutrino.ra_deg:.4f}<" in text
    assert f"<C2>{neutrino.dec_deg:.4f}<" in text
    assert f"<Error2Radius>{neutrino.sigma_deg * R90:.4f}<" in text
    assert f'"{neutrino.energy_gev / 1000:.4f}" unit="' in text
    assert f'"{neutrino.signalness:.4f}" unit="dn"' in text


@needs_data
@pytest.mark.parametrize(
    "path", sorted(NOTICES.glob("json_*/*icecube*")), ids=lambda path: path.name
)
def test_public_json(path):
    message = read_one(path.read_bytes())
    fields = json.loads(path.read_bytes())
    assert message.id == fields["id"][0].removesuffix("_0")
    assert isinstance(message, NeutrinoRetraction) == ("retraction" in path.name)
    if "retraction" not in path.name:
        assert message.sigma_deg == pytest.approx(fields["ra_dec_error"] / R90)
        assert message.energy_gev == pytest.approx(fields["nu_energy"] * 1000)
        assert message.signalness == fields["p_astro"]
        assert message.revision == ("subsequent" in path.name)


@needs_data
def test_the_public_follow_up():
    tracks = read_one((NOTICES / "json_examples/S230914ak.lvk_nu_track_search.json").read_bytes())
    assert [track.id for track in tracks.neutrinos] == ["138590_39138551", "138590_39164579"]
    assert tracks.neutrinos[0].time_s == pytest.approx(from_iso("2023-09-14T11:14:13.91"), abs=1e-6)


@needs_data
def test_classic_text_notices_are_refused_as_such():
    paths = list(NOTICES.glob("text/*"))
    assert paths
    for path in paths:
        assert_refused(path.read_bytes(), "unsupported-format", "classic text")


def test_the_catalogue_gives_tev_and_a_box():
    neutrino = read_one(
        "NAME,RUNID,EVENTID,START,RA,DEC,RA_ERR_PLUS,RA_ERR_MINUS,DEC_ERR_PLUS,DEC_ERR_MINUS,"
        "ENERGY,SIGNAL\nIC1,139000,4200,2024-03-01 12:00:00.25,120.5,60,10,6,1.5,0.5,250,0.6"
    )
    assert neutrino.sigma_deg == pytest.approx(2 / R90)
    assert neutrino == replace(read_one(icecube_alert(dec=60)), sigma_deg=neutrino.sigma_deg)


@needs_data
def test_the_public_catalogue_agrees_with_a_notice():
    catalogue = read_messages((DATA / "icecube/icecat1.csv").read_bytes())
    notice = read_one(next(NOTICES.glob("voevent/*2019-07-30*")).read_bytes())
    [listed] = [neutrino for neutrino in catalogue if neutrino.id == notice.id]
    assert len(catalogue) == 364
    assert listed.time_s == pytest.approx(notice.time_s, abs=0.01)
    assert listed.energy_gev == pytest.approx(notice.energy_gev, rel=0.01)


@pytest.mark.parametrize("key", ["pipeline", "datasample"])
def test_a_follow_up_in_cascades_is_refused(key):
    assert_refused(track_search(**{key: "HE Cascades"}), "unsupported-format", "'HE Cascades'")
    assert read_one(track_search(**{key: "HE Tracks"})).neutrinos
