"""Format detection, input limits, and damaged input in every format."""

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
from support.codes import raises_code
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
from support.refusals import assert_refused

RECORD = {"id": "a", "time": TIME, "ra_deg": 17.5, "dec_deg": -16.25, "sigma_deg": 0.25}


def test_a_heartbeat_is_read():
    heartbeat = {"$schema": f"{SCHEMAS}/core/Alert.schema.json", "alert_datetime": TIME}
    assert read_one(heartbeat) == Heartbeat(TIME_S)


@pytest.mark.parametrize(
    "data", ["[]", "time,ra,dec,sigma\n", track_search(gwnu_version="1.0")], ids=range(3)
)
def test_empty_lists_and_our_own_notices_give_nothing(data):
    assert read_messages(encoded(data)) == []


def test_one_file_may_mix_message_types():
    lines = b"\n".join(map(encoded, [lvk_alert(), RECORD, track_search()]))
    assert [type(message) for message in read_messages(lines)] == [GwAlert, Neutrino, TrackList]


def test_only_fits_is_a_sky_map():
    assert is_fits(gzip.compress(uniform_map()))
    assert not any(map(is_fits, [b"", b"\x1f\x8b", gzip.compress(b"id"), encoded(lvk_alert())]))


# Each key is the error's code, followed by the facts that its message must name.
BAD_MESSAGES = {
    ("empty-file",): b" \n",
    ("unexpected-sky-map", "gwnu score"): uniform_map(),
    ("damaged-file", "zip archive"): b"PK\x03\x04" + bytes(40),
    ("unsupported-format", "binary data"): bytes(range(1, 256)) + b"\0",
    ("no-header",): "Dear colleague,",
    ("unknown-notice", "'swift/bat.json'"): {"$schema": f"{SCHEMAS}/swift/bat.json", "ra": 1},
    ("damaged-json", "line 1, column 1"): "// a remark\n" + json.dumps(RECORD),
    ("damaged-json", "line 2, column 9"): json.dumps(RECORD) + '\n{"id": 1',
    ("not-a-voevent", "'html'"): "<html></html>",
    ("nested-too-deep", "line 1", "32 levels"): "[" * 33 + "]" * 33,
    ("nested-too-deep", "line 1", "32"): "[" * 100_000,
    ("nested-too-deep", "32"): "<a>" * 33 + "</a>" * 33,
    ("too-many-records", "2,000,000"): "{}" * 3_000_000,
}


@pytest.mark.parametrize("error", BAD_MESSAGES, ids=" ".join)
def test_a_bad_message_is_refused_in_one_line(error):
    with raises_code(*error) as caught:
        read_messages(encoded(BAD_MESSAGES[error]))
    assert len(str(caught.value).splitlines()) == 1


TOO_LARGE = {
    "1 MiB for XML": "<a>" + " " * input_limits.MAX_VOEVENT_BYTES,
    "rows": "time,ra,dec,sigma" + "\n" * 3_000_000,
    "128 MiB, unpacked": gzip.compress(bytes(input_limits.MIB)) * 10_000,
}


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_oversized_input_is_refused_and_the_limit_is_named(limit):
    assert_refused(TOO_LARGE[limit], "file-too-large", limit)


def test_the_size_of_a_message_is_limited(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_MESSAGE_BYTES", input_limits.MIB)
    assert_refused(b"[]".ljust(input_limits.MIB + 1), "file-too-large", " 1 MiB")


SHORT_MAP = {"skymap": "YWJj"}
JSON_MESSAGES = {
    "lvk json": lvk_alert(SHORT_MAP),
    "icecube json": icecube_alert(),
    "track search": track_search(),
    "record": RECORD | {"energy_tev": 2, "signalness": 0.5, "revision": 1, "retracted": False},
}
# These formats end in a delimiter or a checksum, so a truncated message is always detectable.
DELIMITED = {name: encoded(fields) for name, fields in JSON_MESSAGES.items()} | {
    "avro": avro([lvk_alert({"skymap": b"abc"})]),
    "lvk voevent": encoded(lvk_voevent()),
    "icecube voevent": encoded(icecube_voevent()),
    "gzip": gzip.compress(encoded(RECORD), mtime=0),
}
MESSAGES = DELIMITED | {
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
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("name", MESSAGES)
@pytest.mark.slow
def test_damaged_bytes_are_refused_or_give_valid_messages(name):
    assert read_one(MESSAGES[name])
    SEEDED(given(damaged(MESSAGES[name]))(assert_refused_or_sound))()


@pytest.mark.parametrize("name", DELIMITED)
def test_a_message_cut_short_is_always_refused(name):
    for length in range(0, len(DELIMITED[name]), 7):
        assert refusal(DELIMITED[name][:length])


@pytest.mark.parametrize("name", JSON_MESSAGES)
@SEEDED
@given(data=st.data())
def test_any_value_in_any_field_is_refused_or_gives_a_valid_message(name, data):
    """Replace a random field, at a random depth, with an arbitrary JSON value."""
    node = fields = json.loads(DELIMITED[name])
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (node[key] and isinstance(node[key], dict | list) and data.draw(st.booleans())):
            break
        node = node[key]
    node[key] = data.draw(JSON_VALUES)
    assert_refused_or_sound(encoded(fields))


@pytest.mark.parametrize("name", MAPS)
def test_a_damaged_map_is_refused_or_is_still_normalised(name):
    @SEEDED
    @given(damaged(MAPS[name], keep_length=True))
    def check_refused_or_valid(data):
        with suppress(InputError), warnings.catch_warnings(action="error"):
            skymap, _ = read_skymap(data)
            assert skymap.probability.min() >= 0
            assert skymap.probability.sum() == pytest.approx(1)
            assert AREA_SR[skymap.order].sum() == pytest.approx(4 * np.pi)

    check_refused_or_valid()
