"""Which records are public alerts, and which are another detector's tracks."""

import pytest

from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.model.detector_registry import DetectorRegistry
from gwnu.model.events import UnreadableRevisionError, notes_of
from support.codes import codes, raises_code
from support.messages import TIME, encoded, icecube_alert, icecube_voevent, km3net_alert

TRACK = {"id": "a", "time": TIME, "ra_deg": 120, "dec_deg": 20, "sigma_deg": 1, "energy_gev": 2e5}
ICECAT = (
    "NAME,START,RA,DEC,RA_ERR_PLUS,RA_ERR_MINUS,DEC_ERR_PLUS,DEC_ERR_MINUS,ENERGY,SIGNAL\n"
    f"IC240301A,{TIME},120,20,1,1,1,1,200,0.6\n"
)
ARCA_TRACK, ICECUBE_ALERT = ("tracks", "arca"), ("alerts", "icecube")


def read(data, declared="", tracks=("arca", "icecube")):
    mapping = ColumnMapping(registry=DetectorRegistry(tracks, declared))
    return read_messages(encoded(data), mapping)


def feeds(messages):
    return [(message.sample, message.detector) for message in messages]


@pytest.mark.parametrize(
    "fields",
    [
        {"signalness": 0.6},
        {"signalness": 0.6, "energy_gev": None},
        {"signalness": None},
        {"p_astro": 0.6},
        {"p_astro": None},
        {"signal": 0.6, "far": 1e-8},
        {"signalness": 0.6, "retracted": True},
    ],
    ids=str,
)
def test_another_detectors_track_stays_a_track_whatever_its_signalness(fields):
    for messages in (
        read(TRACK | fields, "arca"),
        read(TRACK | fields | {"detector": "ARCA"}),
        read({"detector": "arca", "events": [TRACK | fields]}),
    ):
        assert feeds(messages) == [ARCA_TRACK]
        assert notes_of(messages) == []


def test_an_unreadable_revision_of_such_a_track_is_that_detectors_too():
    with pytest.raises(UnreadableRevisionError) as caught:
        read(TRACK | {"signalness": 0.6, "revision": 1, "dec_deg": 99}, "arca")
    assert feeds([caught.value.revision]) == [ARCA_TRACK]


def test_a_signalness_does_not_excuse_a_wrong_detector():
    with raises_code("detector-conflict"):
        read(TRACK | {"signalness": 0.6, "detector": "orca"}, "arca", ("arca", "orca"))
    with raises_code("detector-unknown"):
        read(TRACK | {"signalness": 0.6, "detector": "ORCA6"}, "arca")


@pytest.mark.parametrize(
    ("data", "feed"),
    [
        (icecube_alert(), ICECUBE_ALERT),
        (icecube_voevent(), ICECUBE_ALERT),
        (km3net_alert(), ("alerts", "km3net")),
        (ICECAT, ICECUBE_ALERT),
        (TRACK | {"signalness": 0.6, "NoticeType": "GOLD"}, ICECUBE_ALERT),
        (TRACK | {"signalness": 0.6, "sample": "alerts"}, ICECUBE_ALERT),
        (TRACK | {"signalness": 0.6, "detector": "IC86"}, ICECUBE_ALERT),
        (TRACK | {"sample": "alerts", "detector": "arca"}, ("alerts", "km3net")),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("declared", ["", "arca", "icecube"])
def test_a_public_alert_stays_an_alert_on_any_source(data, feed, declared):
    messages = read(data, declared)
    assert feeds(messages) == [feed]
    assert notes_of(messages) == []


@pytest.mark.parametrize(
    ("tracks", "declared", "warnings"),
    [
        (("icecube",), "", []),
        (("arca", "icecube"), "icecube", []),
        (("arca", "icecube"), "", ["read-as-alerts"]),
        (("arca",), "", ["read-as-alerts"]),
    ],
)
def test_any_other_signalness_marks_an_alert_with_a_warning_if_in_doubt(tracks, declared, warnings):
    messages = read(TRACK | {"signalness": 0.6}, declared, tracks)
    assert feeds(messages) == [ICECUBE_ALERT]
    assert codes(notes_of(messages)) == warnings
