"""Reading a neutrino list in chunks gives the same result as reading it at once."""

import gzip
import io

import numpy as np
import pytest
from astropy.table import Table

from gwnu.io.messages import read_messages
from gwnu.io.neutrinos import chunks
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.model.errors import InputError
from support.codes import raises_code
from support.events import lines, neutrino
from support.forms import saved

COUNT = 2000


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr("gwnu.io.tables.formats.streams.CHUNK_BYTES", 20_000)


def list_in_each_format(bad_row=None):
    """Return one neutrino list in each file format, with an invalid declination at `bad_row`."""
    number = np.arange(COUNT)
    dec_deg = np.where(number == bad_row, 99.0, 20.5)
    columns = 60370.25 + number / 307, number * 0.17, dec_deg, 0.5 + 0 * dec_deg
    table = Table(columns, names=("mjd", "ra_deg", "dec_deg", "sigma_deg"))

    def written(kind, stream):
        table.write(stream, format=kind)
        return stream.getvalue()

    csv = written("ascii.csv", io.StringIO())
    records = (neutrino(str(i), i, dec_deg=dec) for i, dec in enumerate(dec_deg.tolist()))
    return {
        "csv": f"# A title\n{csv}".encode(),
        "utf-16": csv.replace("\n", "\r\n").encode("utf-16"),
        "gzip": gzip.compress(csv.encode()),
        "ecsv": written("ascii.ecsv", io.StringIO()).encode(),
        "fits": written("fits", io.BytesIO()),
        "npy": saved(np.save, table.as_array()),
        "jsonl": lines(*records),
    }


GOOD, BAD = list_in_each_format(), list_in_each_format(bad_row=1700)


def read_in_chunks(data, tmp_path):
    (path := tmp_path / "list").write_bytes(data)
    return [*chunks.read_file_chunks(path, ColumnMapping())]


@pytest.mark.parametrize("file_format", GOOD)
def test_the_neutrinos_are_the_same(file_format, tmp_path):
    parsed = read_in_chunks(GOOD[file_format], tmp_path)
    assert len(parsed) > 2
    assert [message for chunk in parsed for message in chunk.messages] == read_messages(
        GOOD[file_format]
    )


@pytest.mark.parametrize("file_format", BAD)
def test_an_error_names_the_same_line_or_row(file_format, tmp_path):
    with pytest.raises(InputError, match=r"(line|row) 170\d") as at_once:
        read_messages(BAD[file_format])
    with pytest.raises(InputError) as chunked:
        read_in_chunks(BAD[file_format], tmp_path)
    assert chunked.value.code == at_once.value.code == "out-of-range"
    assert str(chunked.value) == str(at_once.value)


@pytest.mark.parametrize(
    ("file_format", "code"),
    [("gzip", "damaged-gzip"), ("fits", "damaged-file"), ("npy", "damaged-file")],
)
def test_a_file_that_is_cut_short_is_refused(file_format, code, tmp_path):
    with raises_code(code):
        read_in_chunks(GOOD[file_format][:-4000], tmp_path)


def test_joined_files_are_not_read_under_the_first_header(tmp_path):
    with raises_code("second-header"):
        read_in_chunks(GOOD["ecsv"] + GOOD["ecsv"].replace(b"ra_deg", b"ra_rad"), tmp_path)
