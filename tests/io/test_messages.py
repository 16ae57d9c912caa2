"""Telling messages apart, the limits, and damage to every format."""

import gzip
import json
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwnu.io import decoding
from gwnu.io.gw.skymap_reader import read_skymap
from gwnu.io.messages import is_fits, read_messages
from gwnu.model import input_limits
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert, Heartbeat, Neutrino, TrackList
from gwnu.model.skymap import AREA_SR
from support.damage import assert_refused_or_sound, damaged
from support.messages import (
    SCHEMAS,
    TIME,
    TIME_S,
    avro,
    encoded,
    fits_table,
    icecube_alert,
    icecube_voevent,
    lvk_alert,
    lvk_voevent,
    read_one,
    refusal,
    track_search,
    uniform_map,
)

RECORD = {"id": "a", "time": TIME, "ra_deg": 17.5, "dec_deg": -16.25, "sigma_deg": 0.25}


def test_a_heartbeat():
    step = {"$schema": f"{SCHEMAS}/core/Alert.schema.json", "alert_datetime": TIME}
    assert read_one(step) == Heartbeat(TIME_S)


@pytest.mark.parametrize(
    "data", ["[]", "time,ra,dec,sigma\n", track_search(gwnu_version="1.0")], ids=range(3)
)
def test_empty_lists_and_our_own_notices_give_nothing(data):
    assert read_messages(encoded(data)) == []


def test_one_file_may_mix_kinds():
    lines = b"\n".join(map(encoded, [lvk_alert(), RECORD, track_search()]))
    assert [type(message) for message in read_messages(lines)] == [GwAlert, Neutrino, TrackList]


def test_only_fits_is_a_sky_map():
    assert is_fits(gzip.compress(uniform_map()))
    assert not any(map(is_fits, [b"", b"\x1f\x8b", gzip.compress(b"id"), encoded(lvk_alert())]))


REFUSALS = {
    "it is empty": b" \n",
    "a bare sky map": uniform_map(),
    "a zip archive or a spreadsheet": b"PK\x03\x04" + bytes(40),
    "binary data": bytes(range(1, 256)) + b"\0",
    "no line names columns": "Dear colleague,",
    "does not read: 'swift/bat.json'": {"$schema": f"{SCHEMAS}/swift/bat.json", "ra": 1},
    "line 1, column 1: damaged JSON": "// a remark\n" + json.dumps(RECORD),
    "line 2, column 9: damaged JSON": json.dumps(RECORD) + '\n{"id": 1',
    "not a VOEvent": "<html></html>",
    "limit of 32 levels": "[" * 33 + "]" * 33,
    "deeper than the limit of 32": "[" * 100_000,
    "nested deeper": "<a>" * 33 + "</a>" * 33,
    "limit of 1 MiB for XML": "<a>" + " " * input_limits.MAX_VOEVENT_BYTES,
    "more rows than the limit": "time,ra,dec,sigma" + "\n" * 3_000_000,
    "more records than the limit": "{}" * 3_000_000,
    "limit of 128 MiB, unpacked": gzip.compress(bytes(input_limits.MIB)) * 10_000,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_their_cause(cause):
    assert cause in refusal(REFUSALS[cause])


def test_the_size_of_a_message_is_limited(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_MESSAGE_BYTES", input_limits.MIB)
    assert "limit of 1 MiB" in refusal(b"[]".ljust(input_limits.MIB + 1))


SHORT_MAP = {"skymap": "YWJj"}
OBJECTS = {
    "lvk json": lvk_alert(SHORT_MAP),
    "icecube json": icecube_alert(),
    "track search": track_search(),
    "record": RECORD | {"energy_tev": 2, "signalness": 0.5, "revision": 1, "retracted": False},
}
# These end in a mark or a checksum, so that no part of one passes for the whole.
SEALED = {name: encoded(fields) for name, fields in OBJECTS.items()} | {
    "avro": avro([lvk_alert({"skymap": b"abc"})]),
    "lvk voevent": encoded(lvk_voevent()),
    "icecube voevent": encoded(icecube_voevent()),
    "gzip": gzip.compress(encoded(RECORD), mtime=0),
}
MESSAGES = SEALED | {
    "csv": encoded(f'Title\nid,time,ra,dec,sigma,logE\n,,deg,deg,deg,\n"a",{TIME},17.5,-1,0.2,3\n'),
    "release": b"# MJD[days] log10(E/GeV) AngErr[deg] RA[deg] Dec[deg]\n 56043.4 4.9 0.2 265 -5\n",
    "utf-16": f"run;event;time;ra;dec;r90\r\n1;2;{TIME};17,5;-1;0,2\r\n".encode("utf-16"),
}
DISTANCES = {"DISTMU": np.linspace(1, 99, 48), "DISTSIGMA": np.ones(48)}
MAPS = {
    "multi-order": fits_table({"UNIQ": np.arange(16, 64), "PROB": np.full(48, 1 / 48)} | DISTANCES),
    "flat": fits_table({"PROB": np.full(48, 1 / 48)} | DISTANCES, ORDERING="NESTED", NSIDE=2),
}
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=120)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("name", MESSAGES)
def test_damaged_bytes(name):
    assert read_one(MESSAGES[name])
    SEEDED(given(damaged(MESSAGES[name]))(assert_refused_or_sound))()


@pytest.mark.parametrize("name", SEALED)
def test_a_message_cut_short_is_always_refused(name):
    for length in range(0, len(SEALED[name]), 7):
        assert refusal(SEALED[name][:length])


@pytest.mark.parametrize("name", OBJECTS)
@SEEDED
@given(data=st.data())
def test_any_value_in_any_field(name, data):
    node = fields = json.loads(SEALED[name])
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (node[key] and isinstance(node[key], dict | list) and data.draw(st.booleans())):
            break
        node = node[key]
    node[key] = data.draw(VALUES)
    assert_refused_or_sound(encoded(fields))


@pytest.mark.parametrize("name", MAPS)
def test_damaged_maps(name):
    @SEEDED
    @given(damaged(MAPS[name], keep_length=True))
    def refused_or_sound(data):
        with suppress(InputError), warnings.catch_warnings(action="error"):
            skymap, _ = read_skymap(data)
            assert skymap.probability.min() >= 0
            assert skymap.probability.sum() == pytest.approx(1)
            assert AREA_SR[skymap.order].sum() == pytest.approx(4 * np.pi)

    refused_or_sound()
