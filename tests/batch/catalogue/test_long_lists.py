"""A list that is read in parts gives what it gives whole."""

import gzip
import io

import numpy as np
import pytest
from astropy.table import Table

from gwnu.io.messages import read_messages
from gwnu.io.neutrinos import chunks
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError
from support.events import lines, neutrino
from support.forms import saved

COUNT = 2000


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 20_000)


def forms(bad_row=None):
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


GOOD, BAD = forms(), forms(bad_row=1700)


def in_parts(data, tmp_path):
    (path := tmp_path / "list").write_bytes(data)
    return [*chunks.read_file_chunks(path, ColumnMapping())]


@pytest.mark.parametrize("form", GOOD)
def test_the_neutrinos_are_the_same(form, tmp_path):
    found = in_parts(GOOD[form], tmp_path)
    assert len(found) > 2
    assert [each for part in found for each in part.messages] == read_messages(GOOD[form])


@pytest.mark.parametrize("form", BAD)
def test_an_error_names_the_same_place(form, tmp_path):
    with pytest.raises(InputError, match=r"(line|row) 170\d") as whole:
        read_messages(BAD[form])
    with pytest.raises(InputError) as cut:
        in_parts(BAD[form], tmp_path)
    assert str(cut.value) == str(whole.value)


@pytest.mark.parametrize("form", ["gzip", "fits", "npy"])
def test_a_file_that_is_cut_short_is_refused(form, tmp_path):
    with pytest.raises(InputError, match=r"damaged|cut short"):
        in_parts(GOOD[form][:-4000], tmp_path)


def test_joined_files_are_not_read_under_the_first_header(tmp_path):
    with pytest.raises(InputError, match="joined end to end"):
        in_parts(GOOD["ecsv"] + GOOD["ecsv"].replace(b"ra_deg", b"ra_rad"), tmp_path)
