"""Which column is read as what, and what is said of the rest."""

import math

import pytest

from gwnu.io.messages import read_messages
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError
from gwnu.model.events import Sample, UnreadableRevision, UnreadableRevisionError
from support.messages import TIME, TIME_S, encoded, icecube_alert, icecube_voevent, refusal

BASE = {"time": TIME, "ra_deg": 120.5, "dec_deg": 20.5, "sigma_deg": 0.5}


def read(record, column_mapping=None, **columns):
    [neutrino] = read_messages(encoded(record), column_mapping or ColumnMapping(columns))
    return neutrino


def without(*names):
    return {name: value for name, value in BASE.items() if name not in names}


@pytest.mark.parametrize(
    ("more", "field", "value"),
    [
        ({"RunNum_EventNum": "150000_1234"}, "id", "150000_1234"),
        ({"run_id": 7, "evt_no": 8, "subevent": 0}, "id", "7_8"),
        ({"Run": 7, "Event": 8, "SubEvent": 1}, "id", "7_8.1"),
        ({"Rev": 1}, "revision", 1),
        ({"record_number": 2}, "revision", 2),
        ({"E_mu [TeV]": 50}, "energy_gev", 5e4),
        ({"muon_energy_gev": 50}, "energy_gev", 50),
        ({"log10(E_reco/TeV)": 1}, "energy_gev", 1e4),
        ({"Energy (MeV)": 5e6}, "energy_gev", 5e3),
        ({"energy": 50, "energy_unit": "TeV"}, "energy_gev", 5e4),
        ({"p_astro": 0.3, "E_TeV": 150}, "signalness", 0.3),
        ({"Signal": 0.3, "E_TeV": 150}, "sample", Sample.ALERTS),
        ({"Signalness [%]": 30, "E_TeV": 150}, "signalness", 0.3),
        ({"is_test": True}, "test", True),
        ({"_RAJ2000": 120.5, "recno": 3, "Zenith[deg]": 110, "FAR": 1}, "ra_deg", 120.5),
    ],
)
def test_the_usual_names(more, field, value):
    neutrino = read(BASE | more)
    assert (getattr(neutrino, field), neutrino.notes) == (value, ())


@pytest.mark.parametrize(
    "more",
    [
        {"trueE": 5},
        {"E_dep": 5},
        {"enrgy_gev": 5},
        {"energy_gev": 5, "E_mu [TeV]": 5},
        {"signal_trackness": 0.5},
        {"signalnes": 0.5},
        {"signal": 1},
        {"signal": True},
        {"signal": 12.5},
        {"version": 2},
        {"Error50 [arcmin]": 20},
        {"ra_err": 1},
        {"alert_uid": "x"},
        {"withdrawn": True},
        {"timestamp": 20.0},
        {"signalness": None},
    ],
    ids=str,
)
def test_a_column_like_one_of_ours_that_is_not_used_is_named(more):
    neutrino, name = read(BASE | more), list(more)[-1]
    assert (len(neutrino.notes), neutrino.sample) == (1, Sample.TRACKS)
    assert repr(name) in neutrino.notes[0]
    assert read(BASE | more, **{name: "ignore"}).notes == ()


@pytest.mark.parametrize(
    "more",
    [{"p_astro": None}, {"Signalness": "", "FAR": 1}, {"signalness": None, "sample": "alerts"}],
)
def test_an_alert_without_its_signalness_is_no_track(more):
    assert "needs a signalness" in refusal(BASE | {"energy_tev": 100} | more)


def test_saying_what_columns_are():
    table = "T,A,D,W [arcmin],Q,ra\n1393329618.25,2.1,0.35,60,50,0\n"
    said = {"T": "gps", "A": "ra_rad", "D": "dec [rad]", "W": "radius_90", "Q": "energy:TeV"}
    neutrino = read(table, **said, ra="ignore")
    assert (neutrino.time_s, neutrino.energy_gev, neutrino.notes) == (TIME_S, 5e4, ())
    assert (neutrino.ra_deg, neutrino.sigma_deg) == pytest.approx(
        (math.degrees(2.1), 1 / 2.146), 1e-4
    )


def test_only_its_whole_name_overrules_the_unit_that_a_column_states():
    record = without("sigma_deg") | {"sigma [deg]": 30}
    with pytest.raises(InputError, match="both arcmin and deg"):
        read(record, sigma="sigma_arcmin")
    assert read(record, **{"sigma [deg]": "sigma_arcmin"}).sigma_deg == 0.5


def test_mistakes_in_what_is_said():
    with pytest.raises(InputError, match="'energie' is not a name that gwnu knows"):
        ColumnMapping({"E": "energie"})
    read(BASE, column_mapping := ColumnMapping({"sigam": "sigma_arcmin"}))
    with pytest.raises(InputError, match="no column 'sigam'"):
        column_mapping.check_all_found()


def bare(ra, dec, sigma, **more):
    return {"time": TIME, "ra": ra, "dec": dec, "angErr": sigma, **more}


@pytest.mark.parametrize(
    "record",
    [
        bare(2.1, 0.36, 0.0087),
        bare(2.1, 0.36, 0.17),
        bare(120.5, 20.5, 0.0087),
        {"time": TIME, "ra_rad": 2.1, "dec_rad": 0.36, "sigma": 0.03},
        {"time": TIME, "ra": 2.1, "dec": 0.36, "sigma_rad": 0.0087},
        {"time": TIME, "ra_rad": 2.1, "dec": 0.36, "sigma_deg": 0.5},
    ],
)
def test_one_record_that_may_be_in_radians_is_refused(record):
    assert "could be in radians" in refusal(record)


def test_a_real_track_near_the_origin_is_kept():
    assert read(BASE | {"ra_deg": 2.1, "dec_deg": 0.3, "sigma_deg": 0.01}).notes == ()
    track = read(bare(2.1, 0.3, 0.5))
    assert (track.ra_deg, "could be radians" in track.notes[0]) == (2.1, True)
    assert read(bare(2.1, 0.3, 0.0087, units="rad")).ra_deg == pytest.approx(120.32, abs=0.01)


def test_what_a_stream_has_shown_decides_a_doubtful_record():
    read(bare(120.5, 20.5, 0.5), degrees := ColumnMapping())
    assert read(bare(2.1, 0.3, 0.15), degrees).notes == ()
    radians = ColumnMapping()
    for record, column_mapping in [
        (bare(2.1, 0.3, 0.0087), degrees),
        (bare(2.1, 0.3, 0.0087), radians),
        (bare(2.1, 0.3, 0.4), radians),
    ]:
        with pytest.raises(InputError, match="could be in radians"):
            read(record, column_mapping)


def test_a_remark_about_units_is_not_passed_over():
    [note] = read(f"# errors in arcmin\ntime ra dec sigma\n{TIME} 120 20 30\n").notes
    assert "arcmin" in note


@pytest.mark.parametrize(
    "times",
    [
        {"mjd": 60370.5, "time": TIME},
        {"mjd": "60370.50000", "time": TIME},
        {"time": "2024-03-01T12:00:00", "gps": 1393329618.25},
        {"time": "2024-03-01T12:00:00.2", "unix": TIME_S, "date": "2024-03-01"},
        {"mjd": None, "time": TIME},
        {"time": TIME, "jd": 2460371.00000},
    ],
    ids=str,
)
def test_of_times_that_agree_the_finer_wins(times):
    neutrino = read(without("time") | times)
    assert (neutrino.time_s, neutrino.notes) == (TIME_S, ())


@pytest.mark.parametrize(
    "times",
    [
        {"mjd": 60370.50023, "time": TIME},
        {"time": TIME, "gps": 1393329600.25},  # with the leap seconds forgotten
        {"time": TIME, "date": "2024-03-02"},
        {"time": TIME, "timestamp": "2024-03-01T12:00:00.26Z"},
    ],
    ids=str,
)
def test_times_that_disagree_are_refused(times):
    assert all(f"{name!r} says 2024" in refusal(without("time") | times) for name in times)


def test_a_whole_day_is_no_time_while_the_rest_of_it_is_unread():
    assert "time is '12:00:20'" in refusal(BASE | {"mjd": 60370, "time": "12:00:20"})


def test_coarse_times_are_pointed_out():
    assert "only to 86 s" in read(without("time") | {"mjd": "60370.501"}).notes[0]


@pytest.mark.parametrize(
    ("message", "name", "sample"),
    [
        (icecube_voevent(Rev=1, energy=(0, "TeV")), "139000_4200", Sample.ALERTS),
        (
            icecube_alert(record_number=1, alert_type="update", dec=None),
            "139000_4200",
            Sample.ALERTS,
        ),
        (BASE | {"id": "a", "revision": 1, "dec_deg": 95}, "a", Sample.TRACKS),
    ],
    ids=range(3),
)
def test_an_unreadable_revision_says_what_it_revises(message, name, sample):
    with pytest.raises(UnreadableRevisionError) as caught:
        read(message)
    assert caught.value.revision == UnreadableRevision(name, sample, 1)


def test_a_voevents_position_in_another_unit_is_refused():
    text = icecube_voevent().replace("<Value2>", '<Position2D unit="rad"><Value2>')
    assert "unexpected unit, 'rad'" in refusal(text.replace("</Value2>", "</Value2></Position2D>"))
