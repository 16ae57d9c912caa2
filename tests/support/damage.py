"""Damage to a message, and what must hold of whatever is read from it."""

import math

from hypothesis import strategies as st

from gwnu.io.messages import read_messages
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert, Neutrino, TrackList
from support.messages import refusal

JUNK = st.binary(max_size=4) | st.sampled_from(
    [b"-", b"9" * 30, b"1e999", b"NaN", b'"', b"'", b",", b"\n", b"#", b"[", b"<", b"\xff\x7f"]
)


def damaged(original: bytes, *, keep_length: bool = False):
    """Return a Hypothesis strategy that overwrites, inserts or deletes bytes outside padding."""
    places = [n for n in range(len(original)) if original[n : n + 4].strip(b" \0")]

    def apply(edits):
        data = original
        for place, length, junk in edits:
            data = data[:place] + junk + data[place + (len(junk) if keep_length else length) :]
        return data

    edit = st.tuples(st.sampled_from(places), st.integers(0, 8), JUNK)
    return st.lists(edit, min_size=1, max_size=3).map(apply)


def assert_refused_or_sound(data: bytes):
    """Assert that damaged data is refused, or else read as values that are in range."""
    try:
        messages = read_messages(data)
    except InputError:
        assert len(refusal(data)) < 500
        return
    for message in messages:
        if isinstance(message, GwAlert) and message.trigger:
            assert 0 <= (message.trigger.p_terrestrial or 0) <= 1
            assert 0 <= (message.trigger.far_hz or 0) < math.inf
        for neutrino in message.neutrinos if isinstance(message, TrackList) else [message]:
            if isinstance(neutrino, Neutrino):
                assert 0 <= neutrino.ra_deg < 360
                assert abs(neutrino.dec_deg) <= 90
                assert math.isfinite(neutrino.time_s + neutrino.sigma_deg)
                assert neutrino.energy_gev is None or 0 < neutrino.energy_gev < math.inf
