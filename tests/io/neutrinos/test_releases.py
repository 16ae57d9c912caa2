"""IceCube's published lists of neutrinos, in made-up rows and in the real files."""

import pytest

from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.neutrinos.loading import read_neutrinos
from gwnu.model.events import Sample
from gwnu.model.times import iso
from gwnu.observation.duplicates import distinct_neutrinos
from support.codes import codes, raises_code
from support.data import DATA, needs_data

GOLD_AND_BRONZE = (
    "RunNum_EventNum\tRev\tDate\tTime_UT\tNoticeType\tRA \tDec \tError90_arcmin\tError50_arcmin\t"
    "Energy\tSignalness\tFAR\tComments\n"
    "139000_42\t1\t24/03/01\t12:00:00.25\tGOLD\t120.5\t+20.5\t64.379\t35\t1.5e+02\t0.5\t1\tA b.\n"
    "139000_42\t0\t24/03/01\t12:00:00.25\tGOLD\t121.5\t+20.1\t30.80\t12\t1.5e+02\t0.5\t1\tA b.\n"
)
EHE = (
    "EventNum_RunNum\tDate\t\tTime_UT\t\tNT\t\tRA\t\t\tDec\t\tError\tSignalness\t\n"
    "42_139000\t24/03/01\t12:00:00.25\tEHE\t\t120.5000\t+20.500 35.3223\t5e-01\t\n"
    "42_139000\t24/03/01\t12:00:00.25\tEHE\t\t121.5000\t+2.1000\t14.99\t5e-01\t\n"
    "42_139000\t24/03/01\t12:00:00.25\tEHE\t\t122.5000\t+2.1000\t14.99\t5e-01\t"
)
NEAR_TXS = "  MJD  Ra_deg  Dec_deg  Unc_deg  log10(Ereco)\n60370.500003  120.5  20.5  0.5  4.00\n"
DR2 = (
    "#  run  event  subevent  MJD[days]  log10(E/GeV)  AngErr[deg]  RA[deg]  Dec[deg]"
    "  Azimuth[deg]  Zenith[deg]\n"
    '" 139000 42 0 60370.50000289 4.00 0.50 120.500 20.500 10.000 110.500"\n'
)


@pytest.mark.parametrize(
    ("text", "energy_gev", "sample", "warnings"),
    [
        (GOLD_AND_BRONZE, 1.5e5, Sample.ALERTS, []),
        (EHE, None, Sample.ALERTS, ["alert-without-energy"]),
        (NEAR_TXS, 1e4, Sample.TRACKS, []),
        (DR2, 1e4, Sample.TRACKS, []),
        (DR2.replace('"', ""), 1e4, Sample.TRACKS, []),
    ],
    ids=["gold and bronze", "EHE", "TXS", "DR2 from Dataverse", "DR2"],
)
def test_a_known_layout_needs_no_options(text, energy_gev, sample, warnings):
    [neutrino] = distinct_neutrinos(read_messages(text.encode()), note_revisions=False)
    assert iso(neutrino.time_s).startswith("2024-03-01T12:00:00.25")
    assert (neutrino.ra_deg, neutrino.dec_deg) == (120.5, 20.5)
    assert neutrino.sigma_deg == pytest.approx(0.5, 1e-5)
    assert (neutrino.energy_gev, neutrino.sample) == (energy_gev, sample)
    assert codes(neutrino.notes) == warnings
    assert text == NEAR_TXS or neutrino.id == "139000_42"


@needs_data
def test_amons_lists_agree_with_icecat():
    icecat = {n.id: n for n in read_neutrinos(DATA / "icecube/icecat1.csv")}
    gold = read_neutrinos(DATA / "icecube/other/AMON_ICECUBE_GOLD_AND_BRONZE.dat")
    ehe = read_neutrinos(DATA / "icecube/other/AMON_ICECUBE_EHE.dat")
    assert len(ehe) == 9
    by_id = {alert.id: alert for alert in (*gold, *ehe)}
    for name in ("132910_57145925", "130033_50579430"):  # IC190730A and IC170922A
        assert by_id[name].time_s == pytest.approx(icecat[name].time_s, abs=0.01)
    assert by_id["132910_57145925"].energy_gev == pytest.approx(298e3, 0.01)
    assert by_id["132910_57145925"].sigma_deg == pytest.approx(71.10 / 60 / 2.146, 1e-4)
    assert by_id["128290_6888376"].ra_deg == 214.544  # the later of its two notices


@needs_data
def test_the_tracks_near_txs_are_those_of_the_all_sky_release():
    track = read_neutrinos(DATA / "icecube/other/txs_events_IC86b.txt")[0]
    season = read_neutrinos(DATA / "icecube/ps3yr/IC86-2012-events.txt.gz")
    same = min(season, key=lambda other: abs(other.time_s - track.time_s))
    assert (track.sigma_deg, track.energy_gev) == pytest.approx(
        (same.sigma_deg, same.energy_gev), 0.02
    )


@needs_data
@pytest.mark.slow
def test_the_first_ic86_year_has_one_bad_row():
    path = DATA / "icecube/other/ic86_downgoing_events.txt.gz"
    with raises_code("out-of-range", "line 33606", "--skip-bad-rows"):
        read_neutrinos(path)
    assert len(read_neutrinos(path, ColumnMapping(skip_bad_rows=True))) == 69_094
