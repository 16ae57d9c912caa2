"""What holds for every kind of table: how it was saved does not matter, and damage is refused."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwnu import InputError
from gwnu.io.tables.formats import streams, text
from support.table_kinds import EXAMPLES, WAYS, saved_as

pytestmark = pytest.mark.parametrize("example", EXAMPLES.values(), ids=EXAMPLES)

ODD_CELLS = [
    *("", "nan", "null", "-", "inf", "-1e999", "1e308", "1e-320", "-99", "0", "9" * 400, "1_0"),
    *("1,234", "1.2E+11", "12:30", "08:02:00", "99d99m", "2024-03-01", "2024-13-41T25:00:00"),
    *(
        "True",
        "deg",
        "[",
        "#",
        '"',
        "\t",
        "é",
        "١٢",
        "²",
        "1e",
        "> 1",
        "unit",
        "time",
        "ra",
        "stop",
    ),
]
JUNK = [b"", b"\0", b"\xff\x7f", b"\n", b"\r", b" ", b",", b";", b"|", b"{", b"<", b"\t\t"]


def assert_read_or_refused(example, data):
    messages = []
    for skip_bad_rows in (False, True):
        try:
            example.read(data, skip_bad_rows)
        except InputError as error:
            messages.append(str(error))
    assert all(len(message.splitlines()) == 1 for message in messages)


@pytest.fixture
def _small_chunks(monkeypatch):
    """Make a table of a few kilobytes take the way of a long one."""
    monkeypatch.setattr(streams, "CHUNK_BYTES", 1500)
    monkeypatch.setattr(text, "_MIN_FAST_CHARACTERS", 0)


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_rows(example, way):
    clean = example.read(saved_as("clean", example.rows), False)
    assert len(clean) > 1
    assert example.read(saved_as(way, example.rows), False) == clean


def test_a_long_table_gives_the_same_rows_in_chunks(example, request):
    header, *rows = example.rows
    rows = [header, *rows * 60]
    clean = example.read(saved_as("clean", rows), False)
    request.getfixturevalue("_small_chunks")
    assert [way for way in WAYS if example.read(saved_as(way, rows), False) != clean] == []


def test_odd_cells_are_read_or_refused(example):
    rows = example.rows
    edit = st.tuples(
        st.integers(0, len(rows) - 1),
        st.integers(0, len(rows[0]) - 1),
        st.sampled_from(ODD_CELLS) | st.text(max_size=5),
    )
    way = st.sampled_from(["clean", "spaces", "tabs", "borders", "quoted cells"])

    @settings(max_examples=60)
    @given(st.lists(edit, min_size=1, max_size=3), way)
    def check(edits, way):
        edited = [[*row] for row in rows]
        for row, column, cell in edits:
            edited[row][column] = cell
        assert_read_or_refused(example, saved_as(way, edited))

    check()


@pytest.mark.parametrize("in_chunks", [False, True])
@pytest.mark.parametrize("runs", [2, pytest.param(150, marks=pytest.mark.long)])
@pytest.mark.slow
def test_fuzzed_files_are_read_or_refused(example, runs, in_chunks, request):
    """A hang fails this test through pytest's timeout."""
    header, *rows = example.rows
    if in_chunks:
        request.getfixturevalue("_small_chunks")
        rows *= 20
    for way in WAYS:
        rng = random.Random(way)
        original = saved_as(way, [header, *rows])
        places = [n for n in range(len(original)) if original[n : n + 4].strip(b" \0")]
        for _ in range(runs):
            data = original
            for place in rng.choices(places, k=rng.randint(1, 3)):
                junk = rng.choice([*JUNK, rng.randbytes(2), rng.choice(ODD_CELLS).encode()])
                removed = rng.choice([len(junk), len(junk), 0, 5, len(data)])
                data = data[:place] + junk + data[place + removed :]
            assert_read_or_refused(example, data)
