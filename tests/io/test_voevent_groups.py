"""A VOEvent's Params count only in the Groups where its reader expects them."""

import pytest

from gwnu.model.events import AlertKind, NeutrinoRetraction
from support.messages import icecube_voevent, km3net_voevent, lvk_voevent, read_one
from support.refusals import assert_refused


@pytest.mark.parametrize(
    ("make_voevent", "unrelated_params"),
    [
        (lvk_voevent, {"FAR": 1, "Group": "Burst", "GraceID": "S240301b"}),
        (lvk_voevent, {"Terrestrial": 1, "skymap_fits": "http://127.0.0.1/other.fits"}),
        (lvk_voevent, {"Retraction": "true"}),
        (icecube_voevent, {"src_error_90": (9, "deg"), "energy": (1, "GeV"), "Rev": 3}),
        (icecube_voevent, {"GraceID": "S240301a"}),
        (icecube_voevent, {"Test": "true"}),
        (km3net_voevent, {"src_error_90": (9, "rad"), "Energy": (5, "PeV")}),
        (km3net_voevent, {"Event_Name": "KM3-240301B", "Alert_Type": "retraction"}),
    ],
)
def test_an_unknown_group_changes_nothing(make_voevent, unrelated_params):
    assert read_one(make_voevent(Counterpart=unrelated_params)) == read_one(make_voevent())


def test_an_unknown_group_does_not_supply_a_missing_value():
    message = icecube_voevent(src_error_90=None, Counterpart={"src_error_90": (9, "deg")})
    assert_refused(message, "missing-field", "src_error_90")


@pytest.mark.parametrize("attribute", ["name", "type"])
def test_lvks_groups_are_found_by_name_or_by_type(attribute):
    grouped = lvk_voevent(
        Terrestrial=None,
        skymap_fits=None,
        Classification={"Terrestrial": 0.5, "FAR": 1},
        GW_SKYMAP={"skymap_fits": "http://127.0.0.1/files/a.fits"},
    )
    alert = read_one(grouped.replace("<Group name=", f"<Group {attribute}="))
    assert (alert.trigger.p_terrestrial, alert.skymap_name) == (0.5, "a.fits")
    assert alert.trigger.far_hz == 2e-9  # the alert's own value wins


def test_flags_are_read_from_gcns_groups():
    retraction = {"Retraction": "true"}
    assert isinstance(read_one(icecube_voevent(Trigger_ID=retraction)), NeutrinoRetraction)
    assert read_one(lvk_voevent(Trigger_ID=retraction)).kind is AlertKind.RETRACTION
    assert read_one(icecube_voevent(Trigger_ID={"Test": "true"})).test
    from_o2 = lvk_voevent(Instruments=None, Misc_flags={"Virgo_participated": "true"})
    assert read_one(from_o2).trigger.instruments == ("V1",)
