"""KM3NeT's public alerts, and which detector a record belongs to."""

from dataclasses import replace

import pytest

from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.model.detector_registry import DetectorRegistry
from gwnu.model.events import Neutrino, NeutrinoRetraction, Sample, UnreadableRevisionError
from gwnu.observation.duplicates import check_ids, distinct_neutrinos
from support.codes import codes
from support.data import DATA, needs_data
from support.detectors import SEA
from support.messages import (
    TIME,
    TIME_S,
    encoded,
    km3net_alert,
    km3net_open_data_voevent,
    km3net_voevent,
    read_one,
)
from support.refusals import assert_refused

EXPECTED = Neutrino(
    "KM3-240301A",
    TIME_S,
    120,
    20,
    pytest.approx(0.5, rel=1e-3),
    1e5,
    Sample.ALERTS,
    detector="km3net",
)
RECORD = {"id": "1", "time": TIME, "ra_deg": 120, "dec_deg": 20, "sigma_deg": 0.5}
TWO_DETECTORS = ("arca", "icecube")


@pytest.mark.parametrize(
    "message",
    [
        km3net_alert(),
        km3net_alert(3e3, 1e5, 2e4),
        km3net_alert(event_name=["KM3-240301A"], id=[7]),
        km3net_voevent(),
        km3net_voevent(3e3, 1e5, 2e4),
        km3net_voevent((100, "TeV"), 2e4, None),
        km3net_voevent(Counterpart_1={"energy_measured": 1e9}),
        km3net_voevent(src_error_90=None),
        km3net_open_data_voevent(),
        km3net_open_data_voevent("<Error2Radius50>0.5887</Error2Radius50>"),
    ],
    ids=[
        "track",
        "multiplet",
        "lists",
        "VOEvent",
        "VOEvent multiplet",
        "members' units",
        "counterpart",
        "50% radius",
        "open data",
        "open data, 50% radius",
    ],
)
def test_every_form_is_one_and_the_same_candidate(message):
    assert read_one(message) == EXPECTED


def test_test_flags_revisions_and_missing_values():
    assert read_one(km3net_alert(alert_tense="test")).test
    assert read_one(km3net_voevent(role="test")).test
    assert read_one(km3net_alert(alert_type="update", record_number=2)).revision == 2
    assert read_one(km3net_alert(event_details=[])).energy_gev is None
    assert read_one(km3net_voevent(Alert_Tense="test")).test
    assert read_one(km3net_voevent(Alert_Type="update", record_number=2)).revision == 2
    assert read_one(km3net_voevent(None)).energy_gev is None
    [note] = read_one(km3net_voevent(src_error_90=None, src_error_50=None)).notes
    assert codes([note]) == ["containment-assumed"]
    assert "90%" in note
    with pytest.raises(UnreadableRevisionError):
        read_one(km3net_alert(alert_type="update", ra=None))


@pytest.mark.parametrize(
    ("message", "fact"),
    [(km3net_alert(dec=95), "dec is 95"), (km3net_voevent(1e5, -1), "energy is '-1'")],
    ids=["declination", "energy"],
)
def test_a_value_out_of_range_is_refused(message, fact):
    assert_refused(message, "bad-value", fact)


@pytest.mark.parametrize(
    ("message", "code", "fact"),
    [
        (km3net_alert(id=None, event_name=None), "missing-id", "event_name and id"),
        (km3net_open_data_voevent(radius=""), "missing-value", "radius"),
        (km3net_voevent((1, "erg")), "unit-unknown", "'erg'"),
        (km3net_voevent().replace('"deg"', '"rad"'), "unit-unknown", "degrees"),
    ],
    ids=["no name", "no radius", "energy unit", "angle unit"],
)
def test_a_missing_field_or_a_wrong_unit_is_refused(message, code, fact):
    assert_refused(message, code, fact)


@pytest.mark.parametrize(
    "retraction",
    [
        km3net_alert(alert_type="retraction"),
        km3net_alert(alert_type="retraction", event_name=None),
        km3net_voevent(Alert_Type="retraction"),
        km3net_voevent().replace(
            "<What>", '<Citations><EventIVORN cite="retraction"/></Citations><What>'
        ),
    ],
    ids=["by name", "by number", "VOEvent", "by citation"],
)
def test_a_retraction_withdraws_both_forms(retraction):
    records = [read_one(notice) for notice in (km3net_voevent(), km3net_alert())]
    assert len(distinct_neutrinos(records)) == 1
    assert distinct_neutrinos([*records, read_one(retraction)]) == []


def test_a_retraction_by_number_withdraws_a_voevent():
    retraction = km3net_alert(alert_type="retraction", event_name=None)
    assert distinct_neutrinos([read_one(km3net_voevent()), read_one(retraction)]) == []


@needs_data
@pytest.mark.parametrize(
    ("xml", "json"),
    [("track", "km3net_alert"), ("multiplet", "km3net_alert.multiplet")],
)
def test_gcns_examples_give_the_same_record_in_both_forms(xml, json):
    from_xml = read_one((DATA / f"km3net/gcn_example_{xml}.xml").read_bytes())
    from_json = read_one((DATA / f"neutrino_alerts/json_examples/{json}.example.json").read_bytes())
    assert from_xml == from_json
    assert (from_xml.alias, from_xml.notes) == (from_json.alias, from_json.notes)  # not in ==


@needs_data
def test_the_published_alerts():
    real = read_one((DATA / "km3net/KM3-230213A_voevent.xml").read_bytes())
    assert (real.id, real.ra_deg, real.dec_deg, real.energy_gev) == (
        "KM3-230213A",
        94.3,
        -7.8,
        1.2e8,
    )
    below_horizon_deg = SEA.below_horizon_deg(real.time_s, real.ra_deg, real.dec_deg)
    assert below_horizon_deg == pytest.approx(-0.4, abs=0.06)
    examples = sorted(DATA.glob("neutrino_alerts/json_examples/km3net*"))
    assert [read_one(path.read_bytes()).ra_deg for path in examples] == [10.82, 13.81]


def detectors_of(data, registry, columns=None):
    return [
        record.detector
        for record in read_messages(encoded(data), ColumnMapping(columns, registry=registry))
    ]


@pytest.mark.parametrize(
    ("stated_name", "registry", "detector"),
    [
        (None, DetectorRegistry(), "icecube"),
        ("IC86-2012", DetectorRegistry(), "icecube"),
        (None, DetectorRegistry(("arca",)), "arca"),
        (" ARCA", DetectorRegistry(TWO_DETECTORS), "arca"),
        (None, DetectorRegistry(TWO_DETECTORS, "Arca"), "arca"),
        ("IceCube", DetectorRegistry(TWO_DETECTORS, "icecube"), "icecube"),
    ],
)
def test_a_record_or_its_source_names_the_detector(stated_name, registry, detector):
    assert detectors_of(RECORD | {"detector": stated_name}, registry) == [detector]
    assert detectors_of({"detector": stated_name, "neutrinos": [RECORD]}, registry) == [detector]
    assert detectors_of(
        RECORD | {"telescope": stated_name}, registry, {"telescope": "detector"}
    ) == [detector]
    assert detectors_of({"id": "1", "retracted": True, "detector": stated_name}, registry) == [
        detector
    ]


@pytest.mark.parametrize(
    ("stated_name", "registry", "code", "facts"),
    [
        ("arca", DetectorRegistry(), "detector-unknown", ["'arca'", "icecube"]),
        (
            "baikal",
            DetectorRegistry(TWO_DETECTORS),
            "detector-unknown",
            ["'baikal'", "arca and icecube"],
        ),
        ("", DetectorRegistry(TWO_DETECTORS), "detector-missing", ["arca and icecube"]),
        (
            "icecube",
            DetectorRegistry(TWO_DETECTORS, "arca"),
            "detector-conflict",
            ["icecube", "arca"],
        ),
    ],
)
def test_a_neutrino_of_no_known_detector_is_refused_by_name(stated_name, registry, code, facts):
    rows = f"{TIME},1,2,1,{registry.tracks[0]}\n{TIME},3,4,1,{stated_name}\n"
    table = "time,ra_deg,dec_deg,sigma_deg,detector\n" + rows
    assert_refused(table, code, "line 3: ", *facts, read=lambda data: detectors_of(data, registry))


def test_ids_and_duplicates_are_separate_for_each_detector():
    first = read_one(RECORD)
    twin = replace(first, detector="arca")
    later = replace(first, detector="gvd", time_s=TIME_S + 60)
    check_ids([first, twin, later])
    assert [neutrino.notes for neutrino in distinct_neutrinos([first, twin, later])] == [()] * 3
    assert distinct_neutrinos(
        [first, twin, NeutrinoRetraction("1", Sample.TRACKS, detector="arca")]
    ) == [first]
